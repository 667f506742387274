"""Signed and encrypted commands and acks, made by openssl."""

import base64
import json

import pytest

from audit.cms import der
from tests.support import openssl
from tests.support.gateway import ok

CMS = {"Content-Type": "application/pkcs7-mime"}


def signer(party):
    return openssl.Party(party.certificate, party.key)


def command(gateway, sequence=1, power_w=4200, options=(), by=None, **fields):
    body = {"id": "p", "gateway_id": gateway.id, "sequence": sequence}
    body |= fields if fields.get("withdrawn") else gateway.profile(power_w, **fields)
    content = json.dumps({name: value for name, value in body.items() if value is not None})
    return signer(by or gateway.gwa).sign(content.encode(), *options)


def send(gateway, body):
    return gateway.wan.put("/v1/profiles/p", content=body, headers=CMS)


def ack(gateway, by="wallbox", options=(), **fields):
    digest = gateway.log("PROFILE_RECEIVED")[-1]["profile_sha256"]
    body = {"profile_id": "p", "revision": 1, "accepted": True}
    body |= {"gateway_id": gateway.id, "profile_sha256": digest, **fields}
    content = json.dumps({name: value for name, value in body.items() if value is not None})
    return signer(gateway.party(by)).sign(content.encode(), *options)


def assert_refused(gateway, body, status, cause):
    def state():
        control = ok(gateway.https("wallbox").get("/v1/control"))
        return control, gateway.log("PROFILE_RECEIVED,PROFILE_WITHDRAWN,LIMIT_CHANGED")

    before = state()
    response = send(gateway, body)
    assert response.status_code == status and cause in response.json()["detail"], response.text
    assert gateway.log("PROFILE_REJECTED")[-1]["reason"] == response.json()["detail"]
    assert state() == before


@pytest.fixture
def gateway(gateway):
    gateway.add_device()
    return gateway


@pytest.mark.parametrize("options", [[], ["-nocerts", "-noattr"]])
def test_both_signatures_reach_the_evidence_and_verify_says_whose_keys_they_are(gateway, options):
    order = command(gateway, options=options)
    assert send(gateway, order).status_code == 201
    device = gateway.mqtt("wallbox", "cls/wallbox/receipt")
    device.publish("cls/wallbox/ack", answer := ack(gateway, options=options))
    assert "number" in device.take("cls/wallbox/receipt")
    evidence = gateway.evidence(cls_id="wallbox")
    records = json.loads(openssl.verify(evidence, gateway.evidence_crt))["records"]
    assert [base64.b64decode(each["signed"]) for each in records if "signed" in each] == [
        order,
        answer,
    ]

    report = gateway.verify(evidence, "--trust-gwa", gateway.gwa.certificate)
    assert [report["signatures"][party] for party in ("gwa", "device")] == [1, 1]
    assert [(each["name"], each["vouched_for_by"]) for each in report["signers"][1:]] == [
        ("gwa", "you"),
        ("wallbox", "only the gateway"),
    ]
    report = gateway.verify(evidence, "--trust-device", gateway.party("wallbox").certificate)
    assert [report["anchored"][party] for party in ("gwa", "device")] == [0, 1]


def test_bad_commands_are_refused_with_the_cause_and_recorded_and_change_nothing(gateway):
    ok(send(gateway, command(gateway, power_w=6000)))
    deep = b""
    for _ in range(3000):
        deep = der.encode(der.SEQUENCE, deep)
    good = command(gateway, 2)
    other = gateway.party("other")
    for body, status, cause in [
        (command(gateway, 2, by=other), 403, "not the GWA's"),
        (command(gateway, 2, by=other, options=["-certfile", gateway.gwa.certificate]), 403, "GWA"),
        (command(gateway, 2, by=gateway.party("wallbox")), 403, "not the GWA's"),
        (good.replace(b'"power_w": 4200', b'"power_w": 9200'), 400, "content was changed"),
        (good + b"\0", 400, "followed by"),
        (good[:-1], 400, "cut short"),
        (command(gateway, 2, id="q"), 422, "the route says p"),
        (command(gateway, 2, gateway_id="ESMG0000000000"), 422, "gateway_id: this is"),
        (command(gateway, 2, gateway_id=None), 422, "gateway_id"),
        (command(gateway, None), 422, "sequence"),
        (command(gateway, 1), 409, "not higher"),
        (command(gateway, 2, options=["-outform", "SMIME"]), 400, "-outform DER"),
        (deep, 400, "too deep"),
        (der.encode(der.SEQUENCE, b"\x05\x00" * 1_000_000), 400, "too large"),
        (der.encode(der.SEQUENCE, bytes(5 << 20)), 413, "4 MiB"),
        (openssl.encrypt(good, other.certificate), 400, "another certificate"),
    ]:
        assert_refused(gateway, body, status, cause)
    assert ok(send(gateway, good))["revision"] == 2


def test_an_older_command_is_refused_for_ever(gateway):
    first, second = command(gateway, 1, 6000), command(gateway, 5)
    assert [ok(send(gateway, each))["revision"] for each in (first, second, second)] == [1, 2, 2]
    assert_refused(gateway, first, 409, "sequence")
    gateway.order("p", 5000)
    assert_refused(gateway, second, 409, "sequence")
    withdrawal = command(gateway, 6, withdrawn=True)
    assert ok(send(gateway, withdrawal))["revision"] == 4
    gateway.restart()
    assert ok(send(gateway, withdrawal))["revision"] == 4
    assert_refused(gateway, first, 409, "sequence")
    assert_refused(gateway, command(gateway, 7), 409, "withdrawn")
    assert gateway.verified().signatures()["gwa"] == 3


def test_an_envelope_is_opened_and_only_a_signature_inside_it_counts_as_one(gateway):
    recipient = gateway.folder.public / "encryption.crt"
    plain = json.dumps(gateway.profile(6000)).encode()
    ok(send(gateway, openssl.encrypt(plain, recipient)))
    gateway.configure("wan", "require_signed_profiles = true")
    gateway.restart()
    for body in plain, openssl.encrypt(plain, recipient):
        assert_refused(gateway, body, 403, "only commands that the GWA has signed")
    assert gateway.wan.delete("/v1/profiles/p").status_code == 403
    assert ok(send(gateway, openssl.encrypt(command(gateway), recipient)))["revision"] == 2
    assert gateway.verified().signatures()["gwa"] == 1


def test_an_ack_counts_only_if_the_pinned_key_signed_this_very_order(gateway):
    gateway.order("p")
    device = gateway.https("wallbox")
    for body, status, cause in [
        (ack(gateway, by="other"), 403, "not the device's"),
        (ack(gateway).replace(b'"revision": 1', b'"revision": 2'), 400, "changed"),
        (ack(gateway, gateway_id="ESMG0000000000"), 422, "gateway_id"),
        (ack(gateway, profile_sha256="00" * 32), 422, "profile_sha256"),
        (ack(gateway, profile_sha256=None), 422, "profile_sha256"),
    ]:
        response = device.post("/v1/acks", content=body, headers=CMS)
        assert response.status_code == status and cause in response.json()["detail"]
        assert cause in gateway.log("ACCESS_DENIED,ACK_REJECTED")[-1]["reason"]
    assert not gateway.log("PROFILE_CONFIRMED")
    receipts = [ok(device.post("/v1/acks", content=ack(gateway), headers=CMS)) for _ in range(2)]
    assert receipts[0]["number"] == receipts[1]["number"]
    assert gateway.verified().signatures()["device"] == 1
