"""How trust passes from one evidence key to the next: the old key signs the new certificate."""

from collections.abc import Sequence
from hashlib import sha256

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from audit.cms import open_signed, sign_around
from audit.errors import EvidenceError
from audit.signer import Signer

# Keeps this statement apart from everything else that an evidence key signs.
_LABEL = b"smgw evidence key successor\n"


def name_successor(successor: x509.Certificate, old: Signer) -> bytes:
    content = _LABEL + successor.public_bytes(Encoding.DER)
    before, after = sign_around(sha256(content).digest(), len(content), old)
    return before + content + after


def lineage(key_changes: Sequence[bytes], current: x509.Certificate) -> list[x509.Certificate]:
    """The keys up to `current`, oldest first, each named by the one before it."""
    keys = [current]
    for change in reversed(key_changes):
        signed = open_signed(change)
        if signed.content != _LABEL + keys[0].public_bytes(Encoding.DER):
            raise EvidenceError("a change of the evidence key does not lead to the signer's key")
        keys.insert(0, signed.certificate)
    return keys
