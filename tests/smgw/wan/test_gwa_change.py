import asyncio
import base64
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from tests.support import openssl
from tests.support.dialling import ask
from tests.support.gateway import ok
from tests.support.tls import party
from tests.support.waiting import eventually


def nominate(gateway, successor, **more):
    body = {"certificate_pem": successor.certificate.read_text(), **more}
    return gateway.wan.put("/v1/gwa/successor", json=body)


def client(gateway, who):
    return gateway.https(who, port=gateway.wan_port)


def gets_in(gateway, who):
    try:
        return client(gateway, who).get("/v1/status").is_success
    except httpx.TransportError:
        return False


def signed(who, document):
    return openssl.Party(who.certificate, who.key).sign(json.dumps(document).encode())


def test_the_gwa_stays_in_charge_until_its_successor_is_heard(gateway):
    old, new = gateway.gwa, gateway.party("new")

    def order(by, sequence, through):
        body = gateway.profile(id="p", gateway_id=gateway.id, sequence=sequence)
        return through.put("/v1/profiles/p", content=signed(by, body)).status_code

    gateway.add_device()
    assert not gets_in(gateway, new)
    assert [nominate(gateway, new).status_code for _ in range(2)] == [201, 200]
    gateway.restart()
    assert (order(new, 1, gateway.wan), order(old, 1, gateway.wan)) == (403, 201)

    with ThreadPoolExecutor(1) as thread:
        poll = thread.submit(gateway.log, "METER_FAULT", wait_s=20)
        assert gets_in(gateway, new)
        with pytest.raises((httpx.TransportError, AssertionError)):
            poll.result()
    gateway.gwa = new
    assert not gets_in(gateway, old) and not gets_in(gateway.restart(), old)
    assert (order(old, 2, gateway.wan), order(new, 2, gateway.wan)) == (403, 200)

    records = gateway.log("GWA_NOMINATED,GWA_CHANGED")
    assert [base64.b64decode(each["certificate"]) for each in records] == [new.der] * 2
    anchors = "--trust-gwa", old.certificate, "--trust-gwa", new.certificate
    assert gateway.verify(gateway.evidence(), *anchors)["anchored"]["gwa"] == 2


def test_a_nomination_can_be_withdrawn(gateway):
    ok(nominate(gateway, gateway.party("new")))
    assert "successor" not in ok(gateway.wan.delete("/v1/gwa/successor"))
    assert not gets_in(gateway, gateway.party("new"))
    assert gateway.wan.delete("/v1/gwa/successor").status_code == 404


def test_a_successor_that_would_lock_everyone_out_does_not_take_over(gateway):
    def valid_from(days):
        start = datetime.now(UTC) + timedelta(days)
        return party(gateway.home, f"from{days}", not_before=start, days=10)

    assert "expired" in nominate(gateway, valid_from(-20)).json()["detail"]
    assert "present GWA" in nominate(gateway, gateway.gwa).json()["detail"]
    assert "not dial out" in nominate(gateway, gateway.party("new"), url="https://127.0.0.1/").text
    assert len(gateway.log("ACCESS_DENIED")) == 3
    ok(nominate(gateway, early := valid_from(5)))
    assert not gets_in(gateway, early) and gets_in(gateway, gateway.gwa)


def test_where_commands_must_be_signed_so_must_a_nomination(unstarted):
    unstarted.configure("wan", "require_signed_profiles = true")
    gateway = unstarted.start()
    new = gateway.party("new")
    body = {"certificate_pem": new.certificate.read_text(), "gateway_id": gateway.id}
    for content, status in [
        (json.dumps(body), 403),
        (signed(new, body), 403),
        (signed(gateway.gwa, body | {"gateway_id": "ESMG0000000000"}), 422),
        (signed(gateway.gwa, {"certificate_pem": body["certificate_pem"]}), 422),
        (signed(gateway.gwa, body), 201),
    ]:
        assert gateway.wan.put("/v1/gwa/successor", content=content).status_code == status
    statement = base64.b64decode(gateway.log("GWA_NOMINATED")[0]["signed"])
    assert json.loads(openssl.verify(statement, gateway.gwa.certificate)) == body


def test_the_operator_can_put_a_gwa_back_and_that_is_recorded(gateway):
    file, new = gateway.folder.root / "gwa.crt", gateway.party("new")
    ok(nominate(gateway, new))
    assert gets_in(gateway, new) and file.read_text() == new.certificate.read_text()
    file.write_text(gateway.gwa.certificate.read_text())
    reasons = [each["reason"] for each in gateway.restart().restart().log("GWA_CHANGED")]
    assert reasons == ["the successor has taken over", "the local configuration was edited"]
    assert not gets_in(gateway, new)


@pytest.mark.parametrize("same_certificate", [False, True])
async def test_a_gateway_that_dials_out_moves_to_the_successors_address(
    net, unstarted, same_certificate
):
    old_hub, url = await net.hub_for(unstarted)
    unstarted.configure("wan", f'gwa_url = "{url}"')
    gateway = unstarted.start()
    new = gateway.gwa if same_certificate else gateway.party("new")
    new_hub, new_url = await net.hub_for(gateway, new)
    body = {"certificate_pem": new.certificate.read_text(), "url": new_url}
    assert (await ask(old_hub, gateway, "PUT", "/v1/gwa/successor", json=body))[0] == 201
    await new_hub.connected(gateway.id)
    assert (await ask(old_hub, gateway, "GET", "/v1/gwa"))[1]["successor"] == body

    assert (await ask(new_hub, gateway, "GET", "/v1/status"))[0] == 200
    await eventually(lambda: not old_hub.is_connected(gateway.id))
    await asyncio.to_thread(gateway.stop)
    await eventually(lambda: not new_hub.is_connected(gateway.id))
    assert (await ask(new_hub, gateway.start(), "GET", "/v1/gwa"))[1] == body
    assert not old_hub.is_connected(gateway.id)
