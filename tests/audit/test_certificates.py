import base64
import subprocess
import textwrap

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from hypothesis import given
from hypothesis import strategies as st

from audit.certificates import check_key, common_name, fingerprint, load_certificates, ski
from smgw.tls.certificates import make_identity

IDENTITY = make_identity("wallbox-1")
PEM = IDENTITY.certificate_pem.decode()


def openssl(*arguments, stdin=None):
    command = ["openssl", *arguments]
    return subprocess.run(command, input=stdin, capture_output=True, check=True).stdout


def made_by_openssl(*arguments, subject="/CN=x"):
    pem = openssl("req", "-x509", "-nodes", "-keyout", "-", "-subj", subject, *arguments)
    return load_certificates(pem)[0]


def ec_key(curve):
    return "-newkey", "ec", "-pkeyopt", f"ec_paramgen_curve:{curve}"


SAVED = {
    "DER": IDENTITY.der,
    "BOM": PEM.encode("utf-8-sig"),
    "CRLF": PEM.replace("\n", "\r\n").encode(),
    "CR": PEM.replace("\n", "\r").encode(),
    "UTF-16": PEM.encode("utf-16"),
    "UTF-16 without BOM": PEM.encode("utf-16-be"),
    "in a mail": f"0815 Grüße,\n\n{PEM}\n-- \nMüller".encode("cp1252"),
    "indented": textwrap.indent(PEM, "\t  ").encode(),
    "no-break spaces": textwrap.indent(PEM, "\xa0").encode(),
    "one line": PEM.replace("\n", " ").encode(),
    "escaped line ends": PEM.replace("\n", "\\n").encode(),
    "after its key": IDENTITY.key_pem + PEM.encode(),
}


@pytest.mark.parametrize("data", SAVED.values(), ids=SAVED)
def test_a_certificate_is_read_however_it_was_saved(data):
    assert load_certificates(data) == [IDENTITY.certificate]


def test_a_bundle_keeps_its_order():
    other = make_identity("other")
    bundle = other.certificate_pem + b"\xef\xbb\xbf# next\n" + PEM.encode()
    assert load_certificates(bundle) == [other.certificate, IDENTITY.certificate]


def key_der(layout):
    return IDENTITY.key.private_bytes(
        serialization.Encoding.DER, layout, serialization.NoEncryption()
    )


REFUSED = [
    (b" \r\n", "is empty"),
    (b"/etc/ssl/gwa.crt", "holds no certificate"),
    (IDENTITY.key_pem, "is a private key"),
    (key_der(serialization.PrivateFormat.PKCS8), "is a private key"),
    (key_der(serialization.PrivateFormat.TraditionalOpenSSL), "is a private key"),
    (PEM.replace("CERTIFICATE", "CERTIFICATE REQUEST").encode(), "is a certificate request"),
    (PEM[:200].encode(), "is cut off"),
    ((PEM + PEM[:200]).encode(), "is cut off"),
    (PEM.replace("MII", "M*I", 1).encode(), "is not Base64"),
    (IDENTITY.der[:-1], "is damaged"),
]


@pytest.mark.parametrize(("data", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_a_refusal_names_the_cause(data, cause):
    with pytest.raises(ValueError, match=cause):
        load_certificates(data)


@pytest.mark.filterwarnings("ignore")
@given(st.integers(0, 300), st.integers(0, 255))
def test_a_damaged_certificate_raises_nothing_but_value_error(position, value):
    der = bytearray(IDENTITY.der)
    der[position] = value
    pem = b"-----BEGIN CERTIFICATE-----%b-----END CERTIFICATE-----" % base64.b64encode(der)
    try:
        [certificate] = load_certificates(pem)
        name = common_name(certificate)
        check_key(certificate)
    except ValueError:
        return
    assert name is None or isinstance(name, str)
    assert len(ski(certificate.public_key())) == 20


def test_fingerprint_and_ski_are_those_of_openssl():
    certificate = made_by_openssl(*ec_key("brainpoolP256r1"))
    der = certificate.public_bytes(serialization.Encoding.DER)
    shown = openssl("x509", "-inform", "DER", "-noout", "-fingerprint", "-sha256", stdin=der)
    assert fingerprint(der).hex(":").upper() in shown.decode()
    stated = certificate.extensions.get_extension_for_class(x509.SubjectKeyIdentifier)
    assert ski(certificate.public_key()) == stated.value.digest


def test_an_ambiguous_or_missing_name_names_nobody():
    assert common_name(IDENTITY.certificate) == "wallbox-1"
    assert common_name(made_by_openssl(*ec_key("P-256"), subject="/CN=a/CN=b")) is None
    assert common_name(made_by_openssl(*ec_key("P-256"), subject="/O=a")) is None


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        (("-newkey", "rsa:1024"), "type RSA"),
        (("-newkey", "ed25519"), "type Ed25519"),
        (ec_key("secp256k1"), "on secp256k1"),
        (ec_key("secp112r1"), "unknown kind"),
    ],
)
def test_other_keys_are_refused_by_name(key, cause):
    with pytest.raises(ValueError, match=f"{cause}.*brainpoolP512r1"):
        check_key(made_by_openssl(*key))
