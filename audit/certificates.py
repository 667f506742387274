"""Reading certificates as people save them, and the names by which a key is pinned."""

import base64
import codecs
import hashlib
import re

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.types import PublicKeyTypes
from cryptography.x509.oid import NameOID

# The curves of BSI TR-03116-3.
CURVES = ("secp256r1", "secp384r1", "brainpoolP256r1", "brainpoolP384r1", "brainpoolP512r1")

_BEGIN = re.compile(r"-----BEGIN ([A-Z0-9 ]{1,40})-----")
_CERTIFICATE_LABELS = ("CERTIFICATE", "X509 CERTIFICATE")
# White space, also a line end that was escaped once too often on its way through JSON.
_FILLER = re.compile(r"\s+|\\[rn]")
# A sequence of 128 bytes or more, or the short one of a bare P-256 key. No text starts like this.
_DER_START = re.compile(rb"\x30(?:[\x81\x82]|.\x02\x01)", re.DOTALL)


def load_certificates(data: bytes) -> list[x509.Certificate]:
    """Every certificate in a PEM or DER file, at least one.

    Raises ValueError with the cause, worded to follow the name of a file or field.
    """
    if _DER_START.match(data):
        return [_from_der(data)]
    blocks = pem_blocks(data)
    certificates = [_from_der(der) for label, der in blocks if label in _CERTIFICATE_LABELS]
    if certificates:
        return certificates
    if blocks:
        label = blocks[0][0]
        kind = "private key" if label.endswith("PRIVATE KEY") else label.lower()
        raise ValueError(f"is a {kind}, not a certificate")
    if not _as_text(data).strip():
        raise ValueError("is empty")
    raise ValueError("holds no certificate: expected -----BEGIN CERTIFICATE----- or DER")


def pem_blocks(data: bytes) -> list[tuple[str, bytes]]:
    """The label and the DER of each PEM block, whatever stands around and between them."""
    parts = _BEGIN.split(_as_text(data))
    blocks = []
    for label, rest in zip(parts[1::2], parts[2::2], strict=True):
        body, end, _ = rest.partition(f"-----END {label}-----")
        if not end:
            raise ValueError(f"is cut off: -----END {label}----- is missing")
        if "Proc-Type:" in body:
            raise ValueError("is a private key with a passphrase")
        try:
            blocks.append((label, base64.b64decode(_FILLER.sub("", body), validate=True)))
        except ValueError:
            raise ValueError(f"is damaged: its {label} block is not Base64") from None
    return blocks


def fingerprint(der: bytes) -> bytes:
    return hashlib.sha256(der).digest()


def ski(public_key: PublicKeyTypes) -> bytes:
    """RFC 5280's key identifier, from the key itself: the extension can claim anything."""
    if not isinstance(public_key, ec.EllipticCurvePublicKey):
        raise ValueError("has no elliptic-curve key")
    point = public_key.public_bytes(
        serialization.Encoding.X962, serialization.PublicFormat.UncompressedPoint
    )
    return hashlib.sha1(point).digest()


def common_name(certificate: x509.Certificate) -> str | None:
    """None also if there are several: an ambiguous name names nobody."""
    try:
        names = certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
    except (ValueError, TypeError):
        return None
    return str(names[0].value) if len(names) == 1 else None


def check_key(certificate: x509.Certificate) -> None:
    """Raises ValueError, worded like those of `load_certificates`, unless TLS here can use it."""
    needed = f"needed is an elliptic-curve key on {', '.join(CURVES[:-1])} or {CURVES[-1]}"
    try:
        key = certificate.public_key()
    except (ValueError, UnsupportedAlgorithm):
        raise ValueError(f"has a key of an unknown kind; {needed}") from None
    if not isinstance(key, ec.EllipticCurvePublicKey):
        kind = type(key).__name__.removesuffix("PublicKey")
        raise ValueError(f"has a key of type {kind}; {needed}")
    if key.curve.name not in CURVES:
        raise ValueError(f"has a key on {key.curve.name}; {needed}")


def _as_text(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    # Without a byte-order mark, UTF-16 shows as a zero beside each ASCII character.
    return data.replace(b"\0", b"").decode("utf-8-sig", "replace")


def _from_der(der: bytes) -> x509.Certificate:
    try:
        return x509.load_der_x509_certificate(der)
    except (ValueError, x509.InvalidVersion):
        pass
    try:
        serialization.load_der_private_key(der, None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise ValueError("is not an X.509 certificate, or is damaged") from None
    raise ValueError("is a private key, not a certificate")
