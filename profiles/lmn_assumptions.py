"""Everything about the wired LMN that is NOT taken from a specification.

The FNN's Lastenheft LMN and table 16 of its Lastenheft Basiszähler were not at hand. These values
stand in for them, and none has been tried on a physical meter. The gateway, the emulator and the
verifier look each one up when they need it, so changing it here changes it everywhere.
"""

import struct

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

# Said in public, but unconfirmed.
GATEWAY_ADDRESS = 0x01
BROADCAST_ADDRESS = 0x7F
SLOT_S = 0.005
# Only its 32 bytes are. The layout is ours: address, length of the id, id, zeros.
MEMBER_RECORD = struct.Struct("BB14s16x")

# Our own choice: the link.
FIRST_METER_ADDRESS = 0x02
SLOTS = 32
ROLL_CALL_SELECTOR = 0x01
TLS_SELECTOR = 0x02
PAIRING_SELECTOR = 0x03
SEGMENT_BYTES = 1024
RESPONSE_TIMEOUT_S = 0.2
TRIES = 8

# Our own choice: the meter's signature, of which the specification says "ECC-256".
SIGNATURE_CURVE: ec.EllipticCurve = ec.SECP256R1()
SIGNATURE_HASH: hashes.HashAlgorithm = hashes.SHA256()

# Our own choice: pairing.
NONCE_BYTES = 16


def pairing_keys(
    key: bytes, server_id: bytes, gateway_nonce: bytes, meter_nonce: bytes
) -> tuple[bytes, bytes]:
    """The AES-GCM keys of one pairing: for what the gateway sends, and for what the meter sends."""
    kdf = HKDF(hashes.SHA256(), 32, gateway_nonce + meter_nonce, b"smgw LMN pairing" + server_id)
    keys = kdf.derive(key)
    return keys[:16], keys[16:]
