"""A profile as its device gets it, and the hash by which an ack names it."""

import hashlib
import json

from profiles.mapping import to_json
from profiles.schema.profile_pb2 import Profile
from profiles.strict_json import JsonObject


def profile_document(profile: Profile, revision: int, gateway_id: str) -> JsonObject:
    return {**to_json(profile), "revision": revision, "gateway_id": gateway_id}


def profile_sha256(document: JsonObject) -> bytes:
    """Over sorted, compact JSON, so that a device can check what it is about to sign."""
    content = {name: value for name, value in document.items() if name != "profile_sha256"}
    text = json.dumps(content, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
    return hashlib.sha256(text.encode()).digest()
