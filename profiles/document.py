"""A profile as its device gets it, and the hash by which an ack names it."""

import hashlib
import json

import orjson

from profiles.mapping import to_json
from profiles.schema.profile_pb2 import Profile
from profiles.strict_json import JsonObject


def profile_document(profile: Profile, revision: int, gateway_id: str) -> JsonObject:
    return {**to_json(profile), "revision": revision, "gateway_id": gateway_id}


def heading_of(profile: Profile) -> JsonObject:
    """What the record of a profile repeats of it. `power_w` only if it has a single value."""
    names = (
        "cls_id",
        "plant",
        "direction",
        "use_case",
        "transaction_id",
        "market_id",
        "market_partner_id",
    )
    heading = {name: getattr(profile, name) for name in names if profile.HasField(name)}
    powers = {point.power_w for point in profile.points if point.HasField("power_w")}
    return heading | ({"power_w": powers.pop()} if len(powers) == 1 else {})


def profile_sha256(document: JsonObject) -> bytes:
    """Over sorted, compact JSON, so that a device can check what it is about to sign."""
    content = dict(document)
    content.pop("profile_sha256", None)
    tolerance = content.get("monitoring", {}).get("tolerance_percent")
    # orjson spells such a number differently from the hashes that logs already hold.
    if tolerance and not 0.0001 <= tolerance <= 100:
        text = json.dumps(content, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
        return hashlib.sha256(text.encode()).digest()
    return hashlib.sha256(orjson.dumps(content, option=orjson.OPT_SORT_KEYS)).digest()
