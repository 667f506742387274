"""The evidence key in SoftHSM."""

import subprocess
import threading
from pathlib import Path

import pkcs11
import pytest

from audit.certificates import load_certificates
from smgw import security_module
from tests.support import openssl
from tests.support.gateway import ThreadGateway, ok, smgw
from tests.support.waiting import PATIENCE_S

MODULE = Path("/usr/lib/softhsm/libsofthsm2.so")

pytestmark = pytest.mark.skipif(not MODULE.exists(), reason="needs SoftHSM")


@pytest.fixture
def pin_file(tmp_path, monkeypatch):
    (tmp_path / "tokens").mkdir()
    (settings := tmp_path / "softhsm.conf").write_text(
        f"directories.tokendir = {tmp_path}/tokens\n"
    )
    monkeypatch.setenv("SOFTHSM2_CONF", str(settings))
    options = "--init-token --free --label smgw --pin 123456 --so-pin 654321"
    subprocess.run(["softhsm2-util", *options.split()], check=True, capture_output=True)
    (file := tmp_path / "pin").touch(0o600)
    file.write_bytes(b"\xef\xbb\xbf123456\r\n")
    yield file
    pkcs11.lib(str(MODULE)).finalize()


@pytest.fixture
def gateway(tmp_path, pin_file):
    options = "--security-module", MODULE, "smgw", pin_file
    with ThreadGateway(tmp_path, init_options=options) as running:
        yield running


def restart_module():
    """As in a new process, which finds the token as it now is on disk."""
    security_module._logins.clear()
    pkcs11.lib(str(MODULE)).finalize()


def test_the_key_is_made_in_the_token_and_signs_evidence_that_openssl_takes(gateway):
    gateway.add_device()
    ok(gateway.wan.post("/v1/keys/evidence/replace"))
    gateway.restart().order("p")
    assert openssl.verify(gateway.evidence(), gateway.evidence_crt, "-check_ss_sig")
    assert len(gateway.verified().keys) == 2 and gateway.check().exit_code == 0
    assert not (gateway.folder.keys / "evidence.key").exists()
    with pkcs11.lib(str(MODULE)).get_token(token_label="smgw").open() as session:
        keys = list(session.get_objects({pkcs11.Attribute.CLASS: pkcs11.ObjectClass.PRIVATE_KEY}))
        assert [key[pkcs11.Attribute.NEVER_EXTRACTABLE] for key in keys] == [True, True]


def test_a_gateway_with_a_key_file_moves_into_the_token(unstarted, pin_file):
    gateway = unstarted.start()
    first = load_certificates(gateway.evidence_crt.read_bytes())
    gateway.configure(
        "security_module", f'module = "{MODULE}"\ntoken = "smgw"\npin_file = "{pin_file}"'
    )
    (change,) = gateway.restart().restart().log("KEY_CHANGED")
    assert change["details"]["kept_in"] == "security module"
    assert gateway.verified().keys[:1] == first
    assert not (gateway.folder.keys / "evidence.key").exists()


def test_a_slow_token_does_not_hold_up_the_event_loop(gateway, monkeypatch):
    gateway.add_device()
    device = gateway.https("wallbox")
    ok(device.get("/v1/control"))
    entered, leave, sign = threading.Event(), threading.Event(), security_module._sign

    def slowly(*arguments):
        entered.set()
        assert leave.wait(PATIENCE_S)
        return sign(*arguments)

    monkeypatch.setattr(security_module, "_sign", slowly)
    for work in (
        lambda: gateway.order("p"),
        gateway.evidence,
        lambda: gateway.wan.post("/v1/keys/evidence/replace"),
    ):
        entered.clear()
        leave.clear()
        (thread := threading.Thread(target=work)).start()
        assert entered.wait(PATIENCE_S) and ok(device.get("/v1/time"))
        leave.set()
        thread.join()


def test_without_its_token_the_gateway_refuses_commands_until_it_is_back(gateway, tmp_path):
    gateway.add_device()
    gateway.order("p", 6000)
    (token,) = (tmp_path / "tokens").iterdir()
    token.rename(tmp_path / "away")
    # Not in this thread: SoftHSM leaves an error in OpenSSL's queue, which httpx would trip over.
    gateway.call(lambda _: pkcs11.lib(str(MODULE)).reinitialize())
    for _ in range(2):
        refused = gateway.wan.put("/v1/profiles/p", json=gateway.profile(4200))
        assert refused.status_code == 503 and "security module 'smgw'" in refused.text
    assert gateway.wan.get("/v1/evidence").status_code == 503
    assert ok(gateway.https("wallbox").get("/v1/control"))["limits"][0]["power_w"] == 6000
    (tmp_path / "away").rename(token)
    assert gateway.order("p", 4200)["revision"] == 2 and gateway.verified().complete


def test_faults_are_named_and_a_wrong_pin_is_tried_once(gateway, pin_file):
    gateway.stop()
    settings = gateway.folder.config.read_text()
    for old, new, cause in [
        ('token = "smgw"', 'token = "other"', "no token with this label"),
        (str(MODULE), str(pin_file), "security module 'smgw'"),
        (f'{pin_file}"', f'{pin_file}x"', "No such file"),
    ]:
        restart_module()
        gateway.folder.config.write_text(settings.replace(old, new))
        assert cause in gateway.check().stderr
    gateway.folder.config.write_text(settings)
    pin_file.chmod(0o644)
    assert "chmod 600" in gateway.check().stderr
    pin_file.chmod(0o600)
    pin_file.write_text("000000")
    assert "is wrong" in gateway.check().stderr
    # SoftHSM notes a failed login in a flag that the next good one clears.
    token = pkcs11.lib(str(MODULE)).get_token(token_label="smgw")
    token.open(user_pin="123456").close()
    assert "is wrong" in gateway.check().stderr
    token = pkcs11.lib(str(MODULE)).get_token(token_label="smgw")
    assert not token.flags & pkcs11.TokenFlag.USER_PIN_COUNT_LOW
    pin_file.write_text("123456")
    assert gateway.check().exit_code == 0


def test_init_leaves_nothing_behind_if_the_token_refuses(unstarted, pin_file, tmp_path):
    options = "--gwa-cert", unstarted.gwa.certificate, "--security-module", MODULE, "x", pin_file
    result = smgw("init", tmp_path / "new", *options)
    assert result.exit_code == 1 and "no token" in result.stderr
    assert not (tmp_path / "new").exists()
