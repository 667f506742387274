"""What signs evidence: a key in memory, or one that never leaves a security module."""

from typing import Protocol

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import Prehashed
from cryptography.hazmat.primitives.hashes import SHA256

_OF_A_DIGEST = ec.ECDSA(Prehashed(SHA256()))


class Signer(Protocol):
    @property
    def certificate(self) -> x509.Certificate: ...

    def sign_digest(self, digest: bytes) -> bytes:
        """The DER ECDSA signature of a SHA-256 digest. May block; safe from several threads."""


class KeySigner:
    def __init__(self, certificate: x509.Certificate, key: ec.EllipticCurvePrivateKey) -> None:
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise ValueError("signing needs an elliptic-curve key")
        if key.public_key() != certificate.public_key():
            raise ValueError("the key does not belong to the certificate")
        self._certificate = certificate
        self._key = key

    @property
    def certificate(self) -> x509.Certificate:
        return self._certificate

    def sign_digest(self, digest: bytes) -> bytes:
        return self._key.sign(digest, _OF_A_DIGEST)
