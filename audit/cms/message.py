"""What signed and encrypted messages share: the outer wrapping, and how they name a certificate."""

from functools import lru_cache

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes

from audit.cms import der
from audit.cms.der import INTEGER, OID, SEQUENCE, TAGGED, CmsError, Element, Fields

DATA = "1.2.840.113549.1.7.1"
SIGNED_DATA = "1.2.840.113549.1.7.2"
ENVELOPED_DATA = "1.2.840.113549.1.7.3"
AUTH_ENVELOPED_DATA = "1.2.840.113549.1.9.16.1.23"
_NAMES = {
    SIGNED_DATA: "SignedData",
    ENVELOPED_DATA: "EnvelopedData, which is not authenticated (encrypt with AES-GCM)",
    AUTH_ENVELOPED_DATA: "AuthEnvelopedData",
}

# Signatures, certificates and keys: everything in a message but its content.
MAX_OVERHEAD = 64 * 1024


def looks_like_cms(body: bytes) -> bool:
    """Tells CMS from JSON. DER's first byte is the digit 0, but no digit has a long length."""
    return len(body) > 1 and body[0] == SEQUENCE and body[1] >= 0x80


def is_enveloped(message: bytes) -> bool:
    """Also true of the unauthenticated kind, so that `open_envelope` gets to say what is wrong."""
    if not looks_like_cms(message):
        return False
    kinds = der.encode_oid(AUTH_ENVELOPED_DATA), der.encode_oid(ENVELOPED_DATA)
    return message.startswith(kinds, 2 + (message[1] & 0x7F))


def unwrap(message: bytes, kind: str) -> Fields:
    """The fields of the structure inside a ContentInfo, which must be of this kind."""
    if message[:1] != bytes([SEQUENCE]):
        raise CmsError("it is not CMS in DER (openssl cms writes that with -outform DER)")
    info = Fields(der.parse(message), "the CMS message")
    found = der.dotted(info.take("content type", OID))
    if found != kind:
        raise CmsError(f"expected CMS {_NAMES[kind]}, found {_NAMES.get(found, found)}")
    wrapper = Fields(info.last("content", TAGGED), "the CMS message")
    return Fields(wrapper.last(_NAMES[kind], SEQUENCE), _NAMES[kind])


def check_overhead(message: bytes, content: Element) -> None:
    if len(message) - len(content.value) > MAX_OVERHEAD:
        raise CmsError(f"the DER is too large: more than {MAX_OVERHEAD} bytes besides its content")


def algorithm(identifier: Element) -> tuple[str, Element | None]:
    """An AlgorithmIdentifier's OID and parameters. NULL counts as none."""
    match list(identifier.children()):
        case [oid] if oid.tag == OID:
            return der.dotted(oid), None
        case [oid, parameters] if oid.tag == OID:
            return der.dotted(oid), None if parameters.encoded == der.NULL else parameters
    raise CmsError("an algorithm identifier is malformed")


@lru_cache(maxsize=16)
def issuer_and_serial(certificate: x509.Certificate) -> bytes:
    # Taken as they stand, since a name that is decoded and encoded again may differ.
    fields = Fields(der.parse(certificate.tbs_certificate_bytes), "a certificate")
    fields.optional(TAGGED)
    serial = fields.take("serial number", INTEGER)
    fields.take("signature algorithm", SEQUENCE)
    issuer = fields.take("issuer", SEQUENCE)
    return der.encode(SEQUENCE, bytes(issuer.encoded), bytes(serial.encoded))


def names(identifier: Element, certificate: x509.Certificate) -> bool:
    """Whether an issuer and serial number, or else a key identifier, means this certificate."""
    if identifier.tag == SEQUENCE:
        return identifier.encoded == issuer_and_serial(certificate)
    # The extension only finds the certificate. It is never a reason to trust it.
    try:
        key_id = certificate.extensions.get_extension_for_class(x509.SubjectKeyIdentifier).value
    except x509.ExtensionNotFound:
        key_id = x509.SubjectKeyIdentifier.from_public_key(public_key(certificate))
    except (ValueError, TypeError, x509.DuplicateExtension, x509.UnsupportedGeneralNameType):
        raise CmsError("a certificate's extensions are malformed") from None
    return identifier.value == key_id.digest


def public_key(certificate: x509.Certificate) -> CertificatePublicKeyTypes:
    try:
        return certificate.public_key()
    except (ValueError, UnsupportedAlgorithm):
        raise CmsError("a certificate's key is malformed or of an unsupported kind") from None
