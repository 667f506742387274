"""Reads SignedData and checks its one signature. Whom to trust is the caller's concern."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.asymmetric.utils import Prehashed

from audit.cms import der, message, signing
from audit.cms.der import (
    INTEGER,
    OCTETS,
    OID,
    SEQUENCE,
    SET,
    TAGGED,
    TAGGED_VALUE,
    CmsError,
    Element,
    Fields,
)


@dataclass(frozen=True)
class Signed:
    # Part of the message, which may be too large to copy.
    view: memoryview
    certificate: x509.Certificate

    @cached_property
    def content(self) -> bytes:
        return bytes(self.view)


class _Hash(NamedTuple):
    algorithm: hashes.HashAlgorithm
    with_ecdsa: str
    with_rsa: str

    def of(self, data: bytes | memoryview) -> bytes:
        return hashlib.new(self.algorithm.name, data).digest()


_RSA = "1.2.840.113549.1.1.1"
_HASHES = {
    signing.ID_SHA256: _Hash(hashes.SHA256(), signing.ECDSA_WITH_SHA256, _RSA + "1"),
    "2.16.840.1.101.3.4.2.2": _Hash(hashes.SHA384(), "1.2.840.10045.4.3.3", _RSA + "2"),
    "2.16.840.1.101.3.4.2.3": _Hash(hashes.SHA512(), "1.2.840.10045.4.3.4", _RSA + "3"),
}


def open_signed(der: bytes, candidates: Sequence[x509.Certificate] = ()) -> Signed:
    """`candidates` are tried where the message holds no certificate."""
    fields = message.unwrap(der, message.SIGNED_DATA)
    version = fields.take("version", INTEGER)
    announced = Fields(fields.take("digest algorithms", SET), "the list of digest algorithms")
    content = _content(fields.take("content", SEQUENCE))
    message.check_overhead(der, content)
    embedded = _certificates(fields.optional(TAGGED))
    signers = list(fields.last("signers", SET).children())
    if len(signers) != 1 or signers[0].tag != SEQUENCE:
        raise CmsError("the message must have exactly one signature")

    signature = _Signature(signers[0])
    if version.value != signature.version:
        raise CmsError("SignedData has the wrong version")
    if _hash(announced.last("one algorithm", SEQUENCE)) is not signature.hash:
        raise CmsError("SignedData and its signer name different digest algorithms")
    named = [each for each in embedded or candidates if message.names(signature.signer, each)]
    if not named:
        raise CmsError("the signer's certificate is neither in the message nor known")
    digest = signature.signed_digest(content.value)
    for certificate in named:
        if signature.is_by(certificate, digest):
            return Signed(content.value, certificate)
    raise CmsError("the signature does not match the content and the signer's certificate")


class _Signature:
    """A SignerInfo."""

    def __init__(self, info: Element) -> None:
        fields = Fields(info, "the signer's information")
        self.version = bytes(fields.take("version", INTEGER).value)
        self.signer = fields.take("identifier", SEQUENCE, TAGGED_VALUE)
        if self.version != (b"\x01" if self.signer.tag == SEQUENCE else b"\x03"):
            raise CmsError("the signer's information has the wrong version")
        self.hash = _hash(fields.take("digest algorithm", SEQUENCE))
        self._attributes = fields.optional(TAGGED)
        self._scheme, self._parameters = message.algorithm(fields.take("algorithm", SEQUENCE))
        self._value = bytes(fields.last("signature", OCTETS).value)

    def signed_digest(self, content: memoryview) -> bytes:
        digest = self.hash.of(content)
        if self._attributes is None:
            return digest
        if self._attribute(signing.CONTENT_TYPE, OID) != der.encode_oid(message.DATA):
            raise CmsError("the signed content type is missing or not 'data'")
        if self._attribute(signing.MESSAGE_DIGEST, OCTETS) != der.encode(OCTETS, digest):
            raise CmsError("the content was changed: it does not match the signature's digest")
        return self.hash.of(der.encode(SET, bytes(self._attributes.value)))

    def is_by(self, certificate: x509.Certificate, digest: bytes) -> bool:
        key = message.public_key(certificate)
        scheme = None if self._parameters else self._scheme
        prehashed = Prehashed(self.hash.algorithm)
        try:
            if isinstance(key, ec.EllipticCurvePublicKey) and scheme == self.hash.with_ecdsa:
                key.verify(self._value, digest, ec.ECDSA(prehashed))
            elif isinstance(key, rsa.RSAPublicKey) and scheme in (_RSA, self.hash.with_rsa):
                key.verify(self._value, digest, padding.PKCS1v15(), prehashed)
            else:
                raise CmsError(
                    f"the signature algorithm {self._scheme} is not ECDSA or RSA PKCS#1 v1.5"
                    " with the signer's key and digest"
                )
        except InvalidSignature:
            return False
        return self._admits(certificate)

    def _admits(self, certificate: x509.Certificate) -> bool:
        """A signer may sign its certificate's hash too (RFC 5035)."""
        attribute = self._attribute(signing.SIGNING_CERTIFICATE_V2, SEQUENCE)
        if attribute is None:
            return True
        name = "the signing-certificate attribute"
        listed = Fields(der.parse(attribute), name).take("certificates", SEQUENCE)
        first = Fields(Fields(listed, name).take("first certificate", SEQUENCE), name)
        given = first.optional(SEQUENCE)
        algorithm = _hash(given).algorithm if given else hashes.SHA256()
        return first.take("hash", OCTETS).value == certificate.fingerprint(algorithm)

    def _attribute(self, kind: str, tag: int) -> bytes | None:
        found = None
        for attribute in self._attributes.children() if self._attributes else ():
            if attribute.tag != SEQUENCE:
                raise CmsError("a signed attribute is malformed")
            fields = Fields(attribute, "a signed attribute")
            if der.dotted(fields.take("type", OID)) == kind:
                if found is not None:
                    raise CmsError(f"the signed attribute {kind} is given twice")
                values = Fields(fields.last("values", SET), "a signed attribute")
                found = bytes(values.last("value", tag).encoded)
        return found


def _content(encapsulated: Element) -> Element:
    fields = Fields(encapsulated, "the signed message")
    if der.dotted(fields.take("content type", OID)) != message.DATA:
        raise CmsError("the content's type is not 'data'")
    wrapper = fields.last("attached content (openssl cms needs -nodetach)", TAGGED)
    return Fields(wrapper, "the signed message").last("content", OCTETS)


def _certificates(listed: Element | None) -> list[x509.Certificate]:
    try:
        return [
            x509.load_der_x509_certificate(bytes(each.encoded))
            for each in (listed.children() if listed else ())
        ]
    except (ValueError, x509.InvalidVersion):
        raise CmsError("a certificate in the message is malformed") from None


def _hash(identifier: Element) -> _Hash:
    oid, parameters = message.algorithm(identifier)
    if oid not in _HASHES or parameters:
        raise CmsError(f"the digest algorithm {oid} is not SHA-256, SHA-384 or SHA-512")
    return _HASHES[oid]
