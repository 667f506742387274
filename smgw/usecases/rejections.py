"""The record of a command that was refused."""

from contextlib import suppress
from hashlib import sha256

from audit import cms
from audit.schema.record_pb2 import PROFILE_REJECTED, Record
from profiles import strict_json
from profiles.mapping import ID_PATTERN
from profiles.refusal import Refusal


def rejection(profile_id: str, refusal: Refusal, body: bytes) -> Record:
    """Names what the body claims to be about, so that the refusal can be found in the log."""
    record = Record(event=PROFILE_REJECTED, reason=str(refusal))
    if body:
        record.sha256 = sha256(body).digest()
    claims: strict_json.JsonObject = {}
    with suppress(Refusal, cms.CmsError):
        claims = strict_json.loads(
            cms.open_signed(body).content if cms.looks_like_cms(body) else body
        )
    claims["profile_id"] = profile_id
    for name in ("profile_id", "cls_id", "market_id", "market_partner_id"):
        if isinstance(value := claims.get(name), str) and ID_PATTERN.fullmatch(value):
            setattr(record, name, value)
    if isinstance(text := claims.get("transaction_id"), str) and text.isprintable():
        record.transaction_id = text[:64]
    return record
