import asyncio
import json
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from audit import verifier
from audit.certificates import load_certificates
from audit.errors import EvidenceError
from smgw.key_files import KeyFiles
from smgw.store.appender import Appender
from tests.support import openssl
from tests.support.dialling import ask, pin
from tests.support.gateway import ok, smgw
from tests.support.tls import stdlib_client
from tests.support.waiting import PATIENCE_S


def replace(gateway, kind):
    return gateway.wan.post(f"/v1/keys/{kind}/replace")


def fail(*_):
    raise OSError(5, "Input/output error")


def test_evidence_from_before_and_after_verifies_with_either_certificate(gateway, tmp_path):
    first, older = tmp_path / "first.crt", tmp_path / "older.p7m"
    first.write_bytes(gateway.evidence_crt.read_bytes())
    gateway.add_device()
    older.write_bytes(gateway.evidence())
    size = ok(gateway.wan.get("/v1/checkpoint"))["tree_size"]
    for _ in range(2):
        shown = ok(replace(gateway, "evidence"))
        assert shown["evidence_pem"] == gateway.evidence_crt.read_text()
        gateway.restart().order("p")
    (newer := tmp_path / "newer.p7m").write_bytes(
        gateway.evidence(cls_id="wallbox", since_size=size)
    )

    for trusted in first, gateway.evidence_crt:
        assert smgw("verify", newer, "--trust", trusted, "--since", older).exit_code == 0
    for file in older, newer:
        records = json.loads(openssl.verify(file.read_bytes(), gateway.evidence_crt))["records"]
    changes = [each["details"] for each in records if each["event"] == "KEY_CHANGED"]
    assert changes == [{"key": "evidence", "kept_in": "file"}] * 2
    with pytest.raises(AssertionError, match="Verif"):
        openssl.verify(newer.read_bytes(), first)
    assert gateway.check().exit_code == 0


def test_files_fetched_during_changes_are_valid(gateway):
    trusted = load_certificates(gateway.evidence_crt.read_bytes())
    client = gateway.https(gateway.gwa, port=gateway.wan_port)
    with ThreadPoolExecutor(1) as thread:
        changes = thread.submit(lambda: [ok(replace(gateway, "evidence")) for _ in range(15)])
        while not changes.done():
            verifier.verify(gateway.evidence(client), trusted)
    assert len(verifier.verify(gateway.evidence(), trusted).keys) == 1 + len(changes.result())
    with pytest.raises(EvidenceError, match="not trusted"):
        verifier.verify(gateway.evidence(), [gateway.gwa.identity.certificate])


@pytest.mark.parametrize("kind", ["evidence", "encryption"])
@pytest.mark.parametrize("recorded", [False, True])
def test_an_interrupted_change_has_happened_if_and_only_if_it_was_recorded(
    gateway, monkeypatch, kind, recorded
):
    public = gateway.folder.public / f"{kind}.crt"
    before = public.read_text()
    with monkeypatch.context() as fault:
        fault.setattr(*((KeyFiles, "write") if recorded else (Appender, "_write_checkpoint")), fail)
        assert replace(gateway, kind).status_code == (200 if recorded else 503)
    gateway.stop()
    assert public.read_text() == before and gateway.check().exit_code == 0
    shown = ok(gateway.start().wan.get("/v1/keys"))[f"{kind}_pem"]
    assert shown == public.read_text() and (shown != before) == recorded
    assert len(gateway.log("KEY_CHANGED")) == recorded
    ok(replace(gateway, kind))
    assert gateway.verified().complete and not list(gateway.folder.keys.glob("next-*"))


def test_envelopes_go_to_the_new_encryption_key(gateway):
    gateway.add_device()
    recipient, body = (
        gateway.folder.public / "encryption.crt",
        json.dumps(gateway.profile()).encode(),
    )
    to_the_old = openssl.encrypt(body, recipient)
    ok(replace(gateway, "encryption"))
    assert "another certificate" in gateway.wan.put("/v1/profiles/p", content=to_the_old).text
    ok(gateway.wan.put("/v1/profiles/p", content=openssl.encrypt(body, recipient)))


async def test_tls_keys_are_shown_before_they_are_used(net, unstarted, tmp_path):
    hub, url = await net.hub_for(unstarted)
    unstarted.configure("wan", f'gwa_url = "{url}"')
    gateway = unstarted.start()
    gateway.add_device()
    (old := tmp_path / "old.pem").write_bytes(gateway.tls_pem.read_bytes())
    assert replace(gateway, "tls").status_code == 409
    assert replace(gateway, "other").status_code == 404
    prepared = ok(gateway.wan.post("/v1/keys/tls/prepare"))["next_tls_pem"]
    assert gateway.tls_pem.read_text() == old.read_text() + prepared
    assert ok(gateway.restart().https("wallbox").get("/v1/keys"))["next_tls_pem"] == prepared
    device = gateway.mqtt("wallbox", "cls/wallbox/notice")

    assert ok(replace(gateway, "tls"))["tls_pem"] == prepared == gateway.tls_pem.read_text()
    gateway.order("p")
    assert device.take("cls/wallbox/notice")["profile_id"] == "p"
    for port in gateway.wan_port, gateway.han_port, gateway.mqtt_port:
        with pytest.raises(httpx.ConnectError, match="CERTIFICATE_VERIFY_FAILED"):
            verify = stdlib_client(old, gateway.gwa)
            httpx.get(f"https://127.0.0.1:{port}", verify=verify, trust_env=False)
    assert ok(gateway.https("wallbox").get("/v1/control"))
    calls = await hub.connected(gateway.id)
    pin(hub, gateway)
    async with asyncio.timeout(PATIENCE_S):
        while await hub.connected(gateway.id) == calls:
            await asyncio.sleep(0.01)
    assert (await ask(hub, gateway, "GET", "/v1/keys"))[1]["tls_pem"] == prepared
    assert len(gateway.restart().log("KEY_PREPARED,KEY_CHANGED")) == 2
