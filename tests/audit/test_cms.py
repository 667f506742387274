from hashlib import sha256

import pytest
from asn1crypto.cms import ContentInfo

from audit import cms
from audit.cms import der
from audit.signer import KeySigner
from tests.support.openssl import Party, encrypt, openssl, verify

CONTENT = b'{"power_w": 4200}\r\n\x00\xff\n'
CURVES = ["prime256v1", "secp384r1", "brainpoolP256r1", "brainpoolP512r1"]

# A flipped bit can make a serial number negative.
pytestmark = pytest.mark.filterwarnings("ignore:Parsed a serial number")


@pytest.fixture(scope="module")
def parties(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parties")
    return {kind: Party.create(folder, kind, kind) for kind in [*CURVES, "rsa"]}


@pytest.fixture
def party(parties):
    return parties["prime256v1"]


@pytest.fixture
def other(parties):
    return parties["secp384r1"]


def damaged(message, bits=range(8)):
    """Every flipped bit, every cut, and an appended byte."""
    for at, byte in enumerate(message):
        yield message[:at]
        for bit in bits:
            yield message[:at] + bytes([byte ^ 1 << bit]) + message[at + 1 :]
    yield message + b"\x00"


def nested(levels):
    message = b""
    for _ in range(levels):
        message = der.encode(der.SEQUENCE, message)
    return message


@pytest.mark.parametrize("curve", CURVES)
def test_openssl_verifies_what_we_sign(parties, curve):
    party = parties[curve]
    signed = cms.sign(CONTENT, party.certificate, party.key)
    assert verify(signed, party.certificate_path, "-cades") == CONTENT
    assert ContentInfo.load(signed, strict=True).dump(force=True) == signed


@pytest.mark.parametrize("length", [0, 1, 127, 128, 255, 256, 65_535, 65_536, 1 << 24])
def test_content_of_any_length_fits_between_the_two_halves(party, length):
    content = bytes(length)
    signer = KeySigner(party.certificate, party.key)
    before, after = cms.sign_around(sha256(content).digest(), length, signer)
    assert cms.open_signed(before + content + after) == cms.Signed(content, party.certificate)


@pytest.mark.parametrize("kind", [*CURVES, "rsa"])
@pytest.mark.parametrize(
    "options", ["", "-noattr", "-keyid", "-md sha384", "-md sha512 -cades", "-cades"]
)
def test_we_verify_what_openssl_signs(parties, kind, options):
    signed = parties[kind].sign(CONTENT, *options.split())
    assert cms.looks_like_cms(signed) and not cms.is_enveloped(signed)
    assert cms.open_signed(signed) == cms.Signed(CONTENT, parties[kind].certificate)


def test_the_signer_is_found_among_other_certificates(party, other):
    signed = other.sign(CONTENT, "-certfile", party.certificate_path)
    assert cms.open_signed(signed, [party.certificate]).certificate == other.certificate


@pytest.mark.parametrize("options", [[], ["-keyid"]])
def test_a_message_without_certificates_needs_a_candidate(party, other, options):
    signed = party.sign(CONTENT, "-nocerts", *options)
    opened = cms.open_signed(signed, [other.certificate, party.certificate])
    assert opened.certificate == party.certificate
    with pytest.raises(cms.CmsError, match="neither in the message nor known"):
        cms.open_signed(signed, [other.certificate])


def test_no_bit_of_our_signed_message_can_change(party):
    for message in damaged(cms.sign(CONTENT, party.certificate, party.key)):
        with pytest.raises(cms.CmsError):
            cms.open_signed(message, [party.certificate])


@pytest.mark.parametrize("options", [["-keyid"], ["-noattr"]])
def test_damage_to_openssls_message_is_refused_or_shows_in_the_certificate(party, options):
    certificate = party.certificate
    for message in damaged(party.sign(CONTENT, *options), bits=[0]):
        try:
            opened = cms.open_signed(message)
        except cms.CmsError:
            continue
        assert opened.content == CONTENT and opened.certificate != certificate


def test_each_refusal_names_its_cause(party, other):
    second = ["-signer", other.certificate_path, "-inkey", other.key_path]
    keys = ["-signer", party.certificate_path, "-inkey", party.key_path]
    padded = ContentInfo.load(party.sign(CONTENT))
    padded["content"]["signer_infos"][0]["signature"] = bytes(70_000)
    for cause, message in {
        "content was changed": party.sign(CONTENT).replace(b"4200", b"9200"),
        "does not match": party.sign(CONTENT, "-noattr").replace(b"4200", b"9200"),
        "exactly one signature": party.sign(CONTENT, *second),
        "not SHA-256": party.sign(CONTENT, "-md", "sha1"),
        "BER": party.sign(CONTENT, "-stream"),
        "-outform DER": party.sign(CONTENT, "-outform", "PEM"),
        "-nodetach": openssl("cms", "-sign", "-outform", "DER", *keys, stdin=CONTENT),
        "found AuthEnvelopedData": cms.envelop(CONTENT, party.certificate),
        "too deep": nested(5000),
        "4096 elements": der.encode(der.SEQUENCE, b"\x05\x00" * 2_000_000),
        "besides its content": padded.dump(force=True),
        "length in it is too large": b"\x30\x88" + b"\xff" * 100,
        "shortest form": b"\x30\x81\x02\x05\x00",
    }.items():
        with pytest.raises(cms.CmsError, match=cause):
            cms.open_signed(message)


@pytest.mark.parametrize("body", [b"", b"0", b"0.5", b"{}", b"\xef\xbb\xbf{}"])
def test_json_does_not_look_like_cms(body):
    assert not cms.looks_like_cms(body) and not cms.is_enveloped(body)


def test_a_signer_needs_its_own_elliptic_curve_key(parties, party, other):
    with pytest.raises(ValueError, match="does not belong"):
        KeySigner(party.certificate, other.key)
    with pytest.raises(ValueError, match="elliptic-curve"):
        KeySigner(parties["rsa"].certificate, parties["rsa"].key)


@pytest.mark.parametrize("curve", CURVES)
def test_openssl_decrypts_our_envelope(parties, curve):
    assert parties[curve].decrypt(cms.envelop(CONTENT, parties[curve].certificate)) == CONTENT


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize(
    ("cipher", "options"),
    [
        ("-aes-128-gcm", ""),
        ("-aes-192-gcm", "-keyid"),
        ("-aes-256-gcm", "-keyopt ecdh_kdf_md:sha256"),
        ("-aes-128-gcm", "-keyopt ecdh_kdf_md:sha512 -aes256-wrap"),
    ],
)
def test_we_decrypt_openssls_envelope(parties, curve, cipher, options):
    party = parties[curve]
    envelope = encrypt(CONTENT, party.certificate_path, *options.split(), cipher=cipher)
    assert cms.looks_like_cms(envelope) and cms.is_enveloped(envelope)
    assert cms.open_envelope(envelope, party.certificate, party.key) == CONTENT


def test_an_envelope_may_have_other_recipients_too(parties, party, other):
    more = ["-recip", other.certificate_path, "-recip", parties["rsa"].certificate_path]
    envelope = encrypt(CONTENT, party.certificate_path, *more)
    for each in party, other:
        assert cms.open_envelope(envelope, each.certificate, each.key) == CONTENT


def test_an_envelope_for_another_or_without_authentication_is_refused(party, other):
    for cause, envelope in {
        "another certificate": encrypt(CONTENT, other.certificate_path),
        "AES-GCM": encrypt(CONTENT, party.certificate_path, cipher="-aes-128-cbc"),
    }.items():
        assert cms.is_enveloped(envelope)
        with pytest.raises(cms.CmsError, match=cause):
            cms.open_envelope(envelope, party.certificate, party.key)


def test_a_damaged_envelope_never_yields_other_content(party):
    certificate, key = party.certificate, party.key
    for envelope in damaged(cms.envelop(CONTENT, certificate), bits=[0, 5, 7]):
        with pytest.raises(cms.CmsError):
            cms.open_envelope(envelope, certificate, key)
