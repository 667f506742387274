"""A base meter's signature on a reading: what it covers, and how it is checked.

The signed bytes follow tables 17, 18, 26 and 27 of the FNN's Lastenheft Basiszähler.
"""

import hashlib
import struct
from collections.abc import Sequence
from typing import NamedTuple

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from profiles import lmn_assumptions as assumed
from profiles.meter_id import is_id_of
from profiles.schema.meter_signature_pb2 import MeterSignature
from profiles.schema.profile_pb2 import Direction
from profiles.schema.verdict_pb2 import Reading

_MESSAGE_BYTES = 96
_ID_BYTES = 14
_HEAD = struct.Struct(f"<{_ID_BYTES}sII")
_REGISTER = struct.Struct("<6sBbQ")
_WATT_HOURS = 30
_OBIS = {
    Direction.CONSUMPTION: bytes.fromhex("0100010800ff"),
    Direction.PRODUCTION: bytes.fromhex("0100020800ff"),
}


class SignedRegister(NamedTuple):
    obis: bytes
    unit: int
    scaler: int
    value: int


def signed_message(
    server_id: bytes, seconds_index: int, status: int, registers: Sequence[SignedRegister]
) -> bytes:
    """The bytes that a meter signs: for active energy alone, or with two reactive registers."""
    if len(server_id) > _ID_BYTES:
        raise ValueError("the meter's id is too long to be signed")
    try:
        head = _HEAD.pack(server_id, seconds_index, status)
        body = b"".join(_REGISTER.pack(*register) for register in registers)
    except struct.error:
        raise ValueError("a signed number does not fit its field") from None
    return (head + body).ljust(_MESSAGE_BYTES, b"\0")


def public_key_from(x_and_y: bytes) -> ec.EllipticCurvePublicKey:
    curve = assumed.SIGNATURE_CURVE
    try:
        return ec.EllipticCurvePublicKey.from_encoded_point(curve, b"\x04" + x_and_y)
    except ValueError:
        raise ValueError(f"the meter's public key is not a point on {curve.name}") from None


def key_fingerprint(x_and_y: bytes) -> bytes:
    """SHA-256 of the key's DER form, as a file for `--trust-meter` holds it."""
    der = public_key_from(x_and_y).public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    return hashlib.sha256(der).digest()


def public_key_of(reading: Reading) -> ec.EllipticCurvePublicKey:
    return public_key_from(reading.signed.public_key)


def check_signature(signed: MeterSignature) -> None:
    """Raises ValueError unless the key signed the message."""
    if len(signed.message) != _MESSAGE_BYTES or len(signed.signature) != 64:
        raise ValueError("the meter's signature or the signed bytes have the wrong length")
    r, s = int.from_bytes(signed.signature[:32]), int.from_bytes(signed.signature[32:])
    algorithm = ec.ECDSA(assumed.SIGNATURE_HASH)
    try:
        public_key_from(signed.public_key).verify(
            encode_dss_signature(r, s), signed.message, algorithm
        )
    except InvalidSignature:
        raise ValueError("the meter's signature does not hold") from None


def check_reading(reading: Reading, meter_id: str, direction: Direction) -> None:
    """Raises ValueError unless this meter signed exactly this reading of this register."""
    if not reading.HasField("signed"):
        raise ValueError("the reading is not signed")
    check_signature(reading.signed)
    padded_id, seconds_index, status = _HEAD.unpack_from(reading.signed.message)
    obis, unit, scaler, value = _REGISTER.unpack_from(reading.signed.message, _HEAD.size)
    # An id may itself end in zeros, so the padding does not tell its length.
    id_lengths = range(len(padded_id.rstrip(b"\0")), _ID_BYTES + 1)
    covered = {
        "meter": any(is_id_of(meter_id, padded_id[:length]) for length in id_lengths),
        "register": obis == _OBIS[direction],
        "unit": unit == _WATT_HOURS,
        "value": value == reading.value,
        "scaler": scaler == reading.scaler,
        "seconds index": reading.HasField("seconds_index")
        and seconds_index == reading.seconds_index,
        "status": reading.HasField("status") and status == reading.status,
    }
    for what, holds in covered.items():
        if not holds:
            raise ValueError(f"the meter's signature is for another {what}")
