"""Takes commands and acks out of the CMS that they may come in."""

from dataclasses import dataclass

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from audit import cms
from audit.schema.record_pb2 import Record
from profiles.refusal import Forbidden, Malformed
from smgw.tls.certificates import Identity

_CMS_AS_TEXT = b"-----BEGIN CMS", b"-----BEGIN PKCS7", b"MIME-Version:"


@dataclass(frozen=True)
class Opened:
    content: bytes
    # The SignedData, if the content came signed.
    signed: bytes | None = None
    # The signer's certificate, if the SignedData does not hold it.
    certificate: bytes | None = None

    def attach_to(self, record: Record) -> None:
        if self.signed:
            record.signed = self.signed
        if self.certificate:
            record.certificate = self.certificate


def open_input(
    body: bytes, signer: x509.Certificate, party: str, recipient: Identity | None = None
) -> Opened:
    """`signer` is the pinned certificate of `party`; `recipient` opens what is encrypted."""
    if body.startswith(_CMS_AS_TEXT):
        raise Malformed("body: is CMS as text; openssl cms writes DER with -outform DER")
    try:
        if recipient and cms.is_enveloped(body):
            body = cms.open_envelope(body, recipient.certificate, recipient.key)
        if not cms.looks_like_cms(body):
            return Opened(body)
        signed = cms.open_signed(body, [signer])
    except cms.CmsError as error:
        raise Malformed(f"body: {error}") from None
    if signed.certificate.public_key() != signer.public_key():
        raise Forbidden(f"signature: the signer's key is not the {party}'s")
    der = signed.certificate.public_bytes(Encoding.DER)
    return Opened(signed.content, body, None if der in body else der)
