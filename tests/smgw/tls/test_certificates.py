import os
import stat

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from smgw.tls.certificates import load_identity, make_identity, save_identity
from tests.support.tls import CURVES, run


def test_a_saved_key_is_private_whatever_the_umask_or_an_older_file(tmp_path):
    identity, paths = make_identity("a"), (tmp_path / "a.crt", tmp_path / "a.key")
    for leftover in "a.key", ".a.key.new":
        (tmp_path / leftover).touch(0o666)
    umask = os.umask(0)
    try:
        save_identity(identity, *paths)
    finally:
        os.umask(umask)
    assert stat.S_IMODE(paths[1].stat().st_mode) == 0o600
    assert load_identity(*paths).key_pem == identity.key_pem


def test_one_file_saved_on_windows_may_hold_both(tmp_path):
    identity, path = make_identity("a"), tmp_path / "both.pem"
    text = (identity.key_pem + identity.certificate_pem).decode()
    path.write_text(text, encoding="utf-16", newline="\r\n")
    assert load_identity(path, path).der == identity.der


def test_a_wrong_key_file_is_named_with_the_cause(keys, tmp_path):
    certificate, key = keys.device.certificate, keys.device.key
    locked = tmp_path / "locked.key"
    locked.write_bytes(
        keys.device.identity.key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.BestAvailableEncryption(b"secret"),
        )
    )
    for paths, cause in {
        (key, certificate): f"{key} is a private key, not a certificate",
        (certificate, certificate): f"{certificate} holds no private key",
        (certificate, keys.stranger.key): f"{keys.stranger.key} is not the key of {certificate}",
        (certificate, locked): f"{locked} is a private key with a passphrase",
    }.items():
        with pytest.raises(ValueError) as refusal:
            load_identity(*paths)
        assert str(refusal.value) == cause


def test_hosts_become_alternative_names():
    hosts = ["192.0.2.1", "[::1]", "fe80::1%eth0", "SMGW.local.", "smgw.local", "zähler.test"]
    extensions = make_identity("a", hosts=hosts).certificate.extensions
    names = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    expected = ["192.0.2.1", "::1", "fe80::1", "smgw.local", "xn--zhler-gra.test"]
    assert [str(name.value) for name in names] == expected


@pytest.mark.parametrize("curve", CURVES)
async def test_openssl_finds_each_signer_in_a_bundle_of_one_name(keys, tmp_path, curve):
    signer, signed = keys.gateway[curve], tmp_path / "signed"
    sign = ["openssl", "cms", "-sign", "-nodetach", "-out", signed]
    await run(*sign, "-signer", signer.certificate, "-inkey", signer.key, stdin=b"text")
    verify = ["openssl", "cms", "-verify", "-x509_strict", "-in", signed, "-CAfile"]
    assert (await run(*verify, keys.bundle))[0] == 0
    assert (await run(*verify, keys.stranger.certificate))[0] != 0
