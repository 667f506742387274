"""AuthEnvelopedData (RFC 5083): AES-GCM under a key agreed by ephemeral ECDH (RFC 5753)."""

import os

from cryptography import x509
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes, keywrap
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.x963kdf import X963KDF
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from audit.cms import message
from audit.cms.der import (
    BIT_STRING,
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
    dotted,
    encode,
    encode_oid,
)

_EC_PUBLIC_KEY = "1.2.840.10045.2.1"
_ECDH_SHA256 = "1.3.132.1.11.1"
_KDF_HASHES: dict[str, hashes.HashAlgorithm] = {
    # What openssl picks unless told otherwise. A key derivation needs no collision resistance.
    "1.3.133.16.840.63.0.2": hashes.SHA1(),
    "1.3.132.1.11.0": hashes.SHA224(),
    _ECDH_SHA256: hashes.SHA256(),
    "1.3.132.1.11.2": hashes.SHA384(),
    "1.3.132.1.11.3": hashes.SHA512(),
}
_AES = "2.16.840.1.101.3.4.1."
_AES256_WRAP, _AES256_GCM = _AES + "45", _AES + "46"
_WRAP_KEY_SIZES = {_AES + "5": 16, _AES + "25": 24, _AES256_WRAP: 32}
_GCM_KEY_SIZES = {_AES + "6": 16, _AES + "26": 24, _AES256_GCM: 32}
_TAG_SIZE = 16
# One text for every failure after the key agreement, so that the answer is no oracle.
_UNDECRYPTABLE = "the message cannot be decrypted: it was changed, or is for another key"


def envelop(content: bytes, certificate: x509.Certificate) -> bytes:
    key, nonce = os.urandom(32), os.urandom(12)
    sealed = AESGCM(key).encrypt(nonce, content, None)
    parameters = encode(SEQUENCE, encode(OCTETS, nonce), encode(INTEGER, bytes([_TAG_SIZE])))
    envelope = encode(
        SEQUENCE,
        encode(INTEGER, b"\x00"),
        encode(SET, _recipient(key, certificate)),
        encode(
            SEQUENCE,
            encode_oid(message.DATA),
            encode(SEQUENCE, encode_oid(_AES256_GCM), parameters),
            encode(TAGGED_VALUE, sealed[:-_TAG_SIZE]),
        ),
        encode(OCTETS, sealed[-_TAG_SIZE:]),
    )
    return encode(SEQUENCE, encode_oid(message.AUTH_ENVELOPED_DATA), encode(TAGGED, envelope))


def open_envelope(
    der: bytes, certificate: x509.Certificate, key: ec.EllipticCurvePrivateKey
) -> bytes:
    fields = message.unwrap(der, message.AUTH_ENVELOPED_DATA)
    if bytes(fields.take("version", INTEGER).value) != b"\x00":
        raise CmsError("AuthEnvelopedData has the wrong version")
    fields.optional(TAGGED)  # The originator's certificates mean nothing with an ephemeral key.
    recipients = fields.take("recipients", SET)
    encrypted = Fields(fields.take("encrypted content", SEQUENCE), "the encrypted content")
    attributes = fields.optional(TAGGED + 1)
    tag = bytes(fields.last("authentication tag", OCTETS).value)
    if dotted(encrypted.take("type", OID)) != message.DATA:
        raise CmsError("the encrypted content's type is not 'data'")
    key_size, nonce = _gcm(encrypted.take("algorithm", SEQUENCE), len(tag))
    ciphertext = encrypted.last("ciphertext", TAGGED_VALUE)
    message.check_overhead(der, ciphertext)

    content_key = _content_key(recipients, certificate, key)
    if len(content_key) != key_size:
        raise CmsError(_UNDECRYPTABLE)
    mode = modes.GCM(nonce, tag, min_tag_length=len(tag))
    decryptor = Cipher(algorithms.AES(content_key), mode).decryptor()
    if attributes:
        decryptor.authenticate_additional_data(encode(SET, bytes(attributes.value)))
    try:
        return decryptor.update(ciphertext.value) + decryptor.finalize()
    except InvalidTag:
        raise CmsError(_UNDECRYPTABLE) from None


def _recipient(content_key: bytes, certificate: x509.Certificate) -> bytes:
    theirs = message.public_key(certificate)
    if not isinstance(theirs, ec.EllipticCurvePublicKey):
        raise CmsError("the recipient's certificate needs an elliptic-curve key")
    ours = ec.generate_private_key(theirs.curve)
    point = ours.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
    originator = encode(SEQUENCE, encode_oid(_EC_PUBLIC_KEY)) + encode(BIT_STRING, b"\x00", point)
    wrap = encode(SEQUENCE, encode_oid(_AES256_WRAP))
    wrapping_key = _derive(ours.exchange(ec.ECDH(), theirs), hashes.SHA256(), wrap, 32)
    wrapped = encode(OCTETS, keywrap.aes_key_wrap(wrapping_key, content_key))
    return encode(
        TAGGED + 1,
        encode(INTEGER, b"\x03"),
        encode(TAGGED, encode(TAGGED + 1, originator)),
        encode(SEQUENCE, encode_oid(_ECDH_SHA256), wrap),
        encode(SEQUENCE, encode(SEQUENCE, message.issuer_and_serial(certificate), wrapped)),
    )


def _content_key(
    recipients: Element, certificate: x509.Certificate, key: ec.EllipticCurvePrivateKey
) -> bytes:
    for recipient in recipients.children():
        if recipient.tag != TAGGED + 1:
            continue
        fields = Fields(recipient, "a recipient")
        if bytes(fields.take("version", INTEGER).value) != b"\x03":
            raise CmsError("a recipient has the wrong version")
        originator = fields.take("originator", TAGGED)
        user_material = fields.optional(TAGGED + 1)
        scheme = fields.take("algorithm", SEQUENCE)
        wrapped = _wrapped_for(certificate, fields.last("encrypted keys", SEQUENCE))
        if wrapped is not None:
            secret = key.exchange(ec.ECDH(), _ephemeral_key(originator, key.curve))
            wrapping_key = _derive(secret, *_agreement(scheme), user_material)
            try:
                return keywrap.aes_key_unwrap(wrapping_key, wrapped)
            except (keywrap.InvalidUnwrap, ValueError):
                raise CmsError(_UNDECRYPTABLE) from None
    raise CmsError("the message is encrypted to another certificate")


def _wrapped_for(certificate: x509.Certificate, encrypted_keys: Element) -> bytes | None:
    for entry in encrypted_keys.children():
        if entry.tag != SEQUENCE:
            raise CmsError("an encrypted key is malformed")
        fields = Fields(entry, "an encrypted key")
        identifier = fields.take("recipient", SEQUENCE, TAGGED)
        if identifier.tag == TAGGED:
            identifier = Fields(identifier, "an encrypted key").take("key identifier", OCTETS)
        if message.names(identifier, certificate):
            return bytes(fields.last("key", OCTETS).value)
    return None


def _ephemeral_key(originator: Element, curve: ec.EllipticCurve) -> ec.EllipticCurvePublicKey:
    name = "the originator"
    fields = Fields(Fields(originator, name).last("ephemeral key", TAGGED + 1), name)
    kind, _ = message.algorithm(fields.take("algorithm", SEQUENCE))
    bits = bytes(fields.last("public key", BIT_STRING).value)
    if kind != _EC_PUBLIC_KEY or bits[:1] != b"\x00":
        raise CmsError("the ephemeral key is not an elliptic-curve key")
    try:
        return ec.EllipticCurvePublicKey.from_encoded_point(curve, bits[1:])
    except ValueError:
        raise CmsError(f"the ephemeral key is not a point on {curve.name}") from None


def _agreement(identifier: Element) -> tuple[hashes.HashAlgorithm, bytes, int]:
    """The hash of the key derivation, and the key wrap's identifier and key size."""
    scheme, wrap = message.algorithm(identifier)
    if scheme not in _KDF_HASHES or wrap is None or wrap.tag != SEQUENCE:
        raise CmsError(f"the key agreement {scheme} is not standard ECDH as in RFC 5753")
    kind, _ = message.algorithm(wrap)
    if kind not in _WRAP_KEY_SIZES:
        raise CmsError(f"the key wrap {kind} is not AES")
    return _KDF_HASHES[scheme], bytes(wrap.encoded), _WRAP_KEY_SIZES[kind]


def _derive(
    secret: bytes,
    kdf_hash: hashes.HashAlgorithm,
    wrap: bytes,
    size: int,
    user_material: Element | None = None,
) -> bytes:
    shared_info = encode(
        SEQUENCE,
        wrap,
        encode(TAGGED, bytes(user_material.value)) if user_material else b"",
        encode(TAGGED + 2, encode(OCTETS, (8 * size).to_bytes(4))),
    )
    return X963KDF(kdf_hash, size, shared_info).derive(secret)


def _gcm(identifier: Element, tag_size: int) -> tuple[int, bytes]:
    """The key size and the nonce."""
    cipher, parameters = message.algorithm(identifier)
    if cipher not in _GCM_KEY_SIZES or parameters is None or parameters.tag != SEQUENCE:
        raise CmsError(f"the cipher {cipher} is not AES-GCM")
    fields = Fields(parameters, "AES-GCM")
    nonce = bytes(fields.take("nonce", OCTETS).value)
    stated = fields.optional(INTEGER)
    if not 8 <= len(nonce) <= 128:
        raise CmsError("the AES-GCM nonce must have 8 to 128 bytes")
    if not 12 <= tag_size <= 16 or bytes([tag_size]) != (stated.value if stated else b"\x0c"):
        raise CmsError("the authentication tag must have its stated length, of 12 to 16 bytes")
    return _GCM_KEY_SIZES[cipher], nonce
