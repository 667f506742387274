"""Writes SignedData with attached content and one ECDSA signature over SHA-256."""

from hashlib import sha256

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding

from audit.cms.der import INTEGER, OCTETS, SEQUENCE, SET, TAGGED, encode, encode_oid, header
from audit.cms.message import DATA, SIGNED_DATA, issuer_and_serial
from audit.signer import KeySigner, Signer

CONTENT_TYPE = "1.2.840.113549.1.9.3"
MESSAGE_DIGEST = "1.2.840.113549.1.9.4"
SIGNING_CERTIFICATE_V2 = "1.2.840.113549.1.9.16.2.47"
ID_SHA256 = "2.16.840.1.101.3.4.2.1"
ECDSA_WITH_SHA256 = "1.2.840.10045.4.3.2"

_VERSION = encode(INTEGER, b"\x01")
_DIGEST_ALGORITHM = encode(SEQUENCE, encode_oid(ID_SHA256))


def sign(content: bytes, certificate: x509.Certificate, key: ec.EllipticCurvePrivateKey) -> bytes:
    before, after = sign_around(sha256(content).digest(), len(content), KeySigner(certificate, key))
    return b"".join([before, content, after])


def sign_around(digest: bytes, length: int, signer: Signer) -> tuple[bytes, bytes]:
    """The DER before and after content of this SHA-256 and length, which can thus be streamed."""
    certificate = signer.certificate
    after = encode(TAGGED, certificate.public_bytes(Encoding.DER))
    after += encode(SET, _signer_info(digest, certificate, signer))

    # From the content outwards. `beyond` is the part of an element that is not in `before`.
    before = b""
    for tag, leading, beyond in [
        (OCTETS, b"", length),
        (TAGGED, b"", length),
        (SEQUENCE, encode_oid(DATA), length),
        (SEQUENCE, _VERSION + encode(SET, _DIGEST_ALGORITHM), length + len(after)),
        (TAGGED, b"", length + len(after)),
        (SEQUENCE, encode_oid(SIGNED_DATA), length + len(after)),
    ]:
        before = header(tag, len(leading) + len(before) + beyond) + leading + before
    return before, after


def _signer_info(digest: bytes, certificate: x509.Certificate, signer: Signer) -> bytes:
    # RFC 5035: without its hash among the attributes, the signature leaves the certificate open
    # to change.
    certificate_id = encode(SEQUENCE, encode(OCTETS, certificate.fingerprint(SHA256())))
    attributes = sorted(
        encode(SEQUENCE, encode_oid(kind), encode(SET, value))
        for kind, value in [
            (CONTENT_TYPE, encode_oid(DATA)),
            (MESSAGE_DIGEST, encode(OCTETS, digest)),
            (SIGNING_CERTIFICATE_V2, encode(SEQUENCE, encode(SEQUENCE, certificate_id))),
        ]
    )
    return encode(
        SEQUENCE,
        _VERSION,
        issuer_and_serial(certificate),
        _DIGEST_ALGORITHM,
        encode(TAGGED, *attributes),
        encode(SEQUENCE, encode_oid(ECDSA_WITH_SHA256)),
        encode(OCTETS, signer.sign_digest(sha256(encode(SET, *attributes)).digest())),
    )
