"""Who gets in, and that nobody reads, answers for or learns of another."""

import ssl
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from audit.certificates import fingerprint, ski
from smgw.tls.certificates import make_identity
from tests.support.gateway import ok
from tests.support.tls import party
from tests.support.waiting import wait_for

PINS = {
    "certificate_pem": lambda own: own.certificate.read_text() + own.key.read_text(),
    "ski": lambda own: ski(own.identity.key.public_key()).hex().upper(),
    "fingerprint": lambda own: fingerprint(own.der).hex(":"),
}


def refused_on_mqtt(gateway, who):
    with pytest.raises((ConnectionError, ssl.SSLError)):
        gateway.mqtt(who)
    return True


@pytest.mark.parametrize("field", PINS)
def test_a_pinned_device_gets_in_until_it_is_replaced(gateway, tmp_path, field):
    first, second = gateway.party("any name"), party(tmp_path, "wallbox")
    statuses = [
        gateway.wan.put("/v1/devices/wallbox", json={field: PINS[field](first)}).status_code
        for _ in range(2)
    ]
    assert statuses == [201, 200] and len(gateway.log("DEVICE_CONFIGURED")) == 1
    assert gateway.wan.put("/v1/devices/twin", json={field: PINS[field](first)}).status_code == 409
    connection = gateway.mqtt(first, "cls/wallbox/#")
    gateway.order("p")
    assert "number" in connection.ack("wallbox", "p")
    assert gateway.log("DEVICE_PAIRED")[0]["pinned_by"] == "GWA"
    assert refused_on_mqtt(gateway, second)

    ok(gateway.wan.put("/v1/devices/wallbox", json={field: PINS[field](second)}))
    wait_for(lambda: connection.disconnected)
    assert gateway.https(first).get("/v1/control").status_code == 403
    assert ok(gateway.https(second).get("/v1/control"))["profiles"][0]["state"] == "CONFIRMED"

    connection = gateway.mqtt(second)
    ok(gateway.wan.delete("/v1/devices/wallbox"))
    wait_for(lambda: connection.disconnected)
    assert refused_on_mqtt(gateway, second)
    assert "PRIVATE" not in str(gateway.log())


def test_only_the_gwa_gets_in_on_the_wan_and_not_on_the_han(gateway):
    gateway.add_device()
    for stranger in ("wallbox", None):
        with pytest.raises(httpx.TransportError):
            gateway.https(stranger, port=gateway.wan_port).get("/v1/status")
    assert gateway.https(gateway.gwa).get("/v1/log").status_code == 403
    assert gateway.https("wallbox").put("/v1/profiles/p", json=gateway.profile()).status_code == 405
    assert gateway.https().get("/v1/control").status_code == 401


def test_strangers_get_nothing_and_cannot_flood_the_log(gateway, tmp_path):
    for number in range(10):
        stranger = party(tmp_path, f"stranger-{number}")
        for path in ("/v1/time", "/", "/nothing"):
            assert gateway.https(stranger).get(path).status_code == 403
        assert refused_on_mqtt(gateway, stranger)
    assert [each.get("count") for each in gateway.restart().log("ACCESS_DENIED")] == [None, 39]


def test_a_device_learns_nothing_of_another(gateway):
    gateway.add_device()
    gateway.add_device("spy")
    victim = gateway.mqtt("wallbox", "cls/wallbox/#", client_id="same")
    spy, web = gateway.mqtt("spy", "#", "cls/+/notice", client_id="same"), gateway.https("spy")
    assert not spy.subscribe("cls/wallbox/#") and not spy.subscribe("cls/nobody/#")
    gateway.order("p")
    victim.take("cls/wallbox/notice")
    assert web.get("/v1/profiles/p").content == web.get("/v1/profiles/none").content
    assert spy.ack("spy", "p") == spy.ack("spy", "none")
    assert all(message.topic.startswith("cls/spy/") for message in spy.inbox)
    assert [web.get(path).status_code for path in ("/v1/log", "/v1/evidence")] == [403, 403]
    spy.publish("cls/wallbox/ack", {"profile_id": "p", "revision": 1, "accepted": True})
    wait_for(lambda: any("publish" in each["reason"] for each in gateway.log("ACCESS_DENIED")))
    assert gateway.log("PROFILE_CONFIRMED") == [] and not victim.disconnected


def test_a_user_sees_a_device_only_for_the_time_in_which_it_was_theirs(gateway):
    for name in ("anna", "bert"):
        gateway.add_user(name)
    for number, name in enumerate(("anna", "bert", "anna")):
        gateway.add_device(operator=name)
        gateway.order(f"for-{name}-{number}", start=10**6, end=None)
    for name, other, count in (("anna", "bert", 4), ("bert", "anna", 2)):
        client = gateway.https(name, password="secret")
        assert [each["operator"] for each in ok(client.get("/v1/log"))["records"]] == [name] * count
        evidence = gateway.evidence(client)
        assert gateway.verify(evidence)["complete"] and other.encode() not in evidence
        assert b'"stubs":[]' in evidence
        assert client.get("/v1/control").status_code == 403


def test_a_removed_users_name_is_not_given_out_again(gateway):
    gateway.add_user("anna")
    gateway.add_device(operator="anna")
    assert gateway.wan.delete("/v1/users/anna").status_code == 409
    gateway.add_device()
    ok(gateway.wan.delete("/v1/users/anna"))
    assert gateway.restart().https("anna", password="secret").get("/v1/log").status_code == 401
    assert gateway.wan.put("/v1/users/anna", json={"password": "new"}).status_code == 409


def test_guessing_is_slowed_until_the_password_is_set_again(gateway):
    gateway.add_user("anna")
    guesser = gateway.https("anna", password="my real password")
    response = wait_for(lambda: (answer := guesser.get("/v1/log")).status_code != 401 and answer)
    assert response.status_code == 429
    assert response.headers["Retry-After"] in response.json()["detail"]
    gateway.add_user("anna")
    ok(gateway.https("anna", password="secret").get("/v1/log"))
    assert "secret" not in str(gateway.log()) + gateway.wan.get("/v1/users").text


def test_an_expiring_certificate_is_warned_of_once_and_then_refused(gateway, tmp_path):
    gateway.parties["wallbox"] = party(
        tmp_path, "wallbox", not_before=datetime.now(UTC) - timedelta(1), days=41
    )
    gateway.add_device()
    assert ok(gateway.wan.get("/v1/status"))["warnings"] == []
    for _ in range(2):
        gateway.advance(15 * 86400)
        (warning,) = ok(gateway.restart().wan.get("/v1/status"))["warnings"]
        assert [each["reason"] for each in gateway.log("CERTIFICATE_EXPIRING")] == [warning]
    ok(gateway.https("wallbox").get("/v1/control"))
    gateway.advance(15 * 86400)
    assert "expired" in gateway.https("wallbox").get("/v1/control").json()["detail"]
    gateway.advance(0, step=-86400)
    ok(gateway.https("wallbox").get("/v1/control"))


def test_a_pairing_window_is_short_and_closes(gateway):
    for seconds in (-1, 25 * 3600):
        response = gateway.wan.put(
            "/v1/devices/wallbox", json={"pairing_until": gateway.at(seconds)}
        )
        assert response.status_code == 422 and "pairing_until" in response.text
    ok(gateway.wan.put("/v1/devices/wallbox", json={"pairing_until": gateway.at(60)}))
    gateway.advance(60)
    assert refused_on_mqtt(gateway, gateway.party("wallbox"))
    assert "window closed" in gateway.log("ACCESS_DENIED")[0]["reason"]


def test_a_handshake_alone_pairs(gateway):
    ok(gateway.wan.put("/v1/devices/wallbox", json={"pairing_until": gateway.at(60)}))
    with gateway.socket(gateway.han_port, gateway.party("wallbox")):
        gateway.wait_for("DEVICE_PAIRED")


@pytest.mark.parametrize(
    ("path", "body", "detail"),
    [
        ("devices/a", {}, "one of certificate_pem, ski"),
        (
            "devices/a",
            {"certificate_pem": make_identity("a").key_pem.decode()},
            "certificate_pem: is a private key",
        ),
        ("devices/a", {"ski": "12"}, "ski: must be 40 hex digits"),
        ("devices/a", {"ski": "12" * 20, "operator": "nobody"}, "operator: there is no user"),
        ("devices/a", {"ski": "12" * 20, "meter_id": "none"}, "meter_id: there is no meter"),
        (
            "devices/a",
            {"ski": "12" * 20, "confirm_within_s": 4},
            "confirm_within_s: must be at least 5",
        ),
        ("devices/a%2Fb", {"ski": "12" * 20}, "cls_id: 'a/b' must be"),
        ("users/a", {}, "password: is required"),
        ("users/a", {"password": ""}, "password: must not be empty"),
        ("meters/1EMH0010599732", {"interface": "INFO", "port": "/dev/ttyS0"}, "port: must be"),
        (
            "meters/1EMH0010599732",
            {"interface": "INFO", "port": "info"},
            "port: info is not a serial port",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_settings_change_nothing(gateway, path, body, detail):
    before = gateway.log()
    response = gateway.wan.put(f"/v1/{path}", json=body)
    assert response.status_code == 422 and detail in response.json()["detail"]
    assert gateway.log() == before


def test_a_lasting_flood_of_different_refusals_is_recorded_ever_more_seldom(gateway):
    def flood(core):
        for _ in range(50):
            core.access.denied(f"reason {next(numbers)}")

    numbers = iter(range(10**6))
    for _ in range(60):
        gateway.call(flood)
        gateway.advance(60)
    records = gateway.restart().log("ACCESS_DENIED")
    assert len(records) < 25 and sum(each.get("count", 1) for each in records) == 3000
