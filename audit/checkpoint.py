"""Signed checkpoints, laid out as C2SP tlog-checkpoint in a C2SP signed-note."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from hashlib import sha256

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from audit.encoding import b64, unb64
from audit.errors import EvidenceError
from audit.signer import Signer

_ORIGIN_PREFIX = "smgw/"
_NOTE = re.compile(
    r"(?P<text>(?P<origin>smgw/\S+)\n(?P<size>0|[1-9]\d{0,18})\n(?P<root>[A-Za-z0-9+/]{43}=)\n)"
    r"\n— (?P=origin) "
    r"(?P<signature>(?:[A-Za-z0-9+/]{4})+(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?)\n",
    re.ASCII,
)


@dataclass(frozen=True)
class Checkpoint:
    gateway_id: str
    size: int
    root: bytes
    # The signed text. Keep this one: it is what can be held against the gateway.
    note: str


def _key_id(certificate: x509.Certificate) -> bytes:
    key = certificate.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    return sha256(key).digest()[:4]


class CheckpointSigner:
    def __init__(self, gateway_id: str, signer: Signer) -> None:
        self.signer = signer
        self._gateway_id = gateway_id
        self._key_id = _key_id(signer.certificate)

    def sign(self, size: int, root: bytes) -> Checkpoint:
        origin = _ORIGIN_PREFIX + self._gateway_id
        text = f"{origin}\n{size}\n{b64(root)}\n"
        signature = self.signer.sign_digest(sha256(text.encode()).digest())
        note = f"{text}\n— {origin} {b64(self._key_id + signature)}\n"
        return Checkpoint(self._gateway_id, size, root, note)


def open_checkpoint(note: str, trusted: Iterable[x509.Certificate]) -> Checkpoint:
    """Raises EvidenceError unless one of the trusted keys signed it."""
    match = _NOTE.fullmatch(note)
    if match is None:
        raise EvidenceError("the checkpoint is malformed")
    signature = unb64(match["signature"])
    for certificate in trusted:
        key = certificate.public_key()
        if _key_id(certificate) != signature[:4] or not isinstance(key, ec.EllipticCurvePublicKey):
            continue
        try:
            key.verify(signature[4:], match["text"].encode(), ec.ECDSA(hashes.SHA256()))
        except InvalidSignature:
            raise EvidenceError("the checkpoint's signature does not hold") from None
        gateway_id = match["origin"].removeprefix(_ORIGIN_PREFIX)
        return Checkpoint(gateway_id, int(match["size"]), unb64(match["root"]), note)
    raise EvidenceError("the checkpoint is not signed by a trusted key")
