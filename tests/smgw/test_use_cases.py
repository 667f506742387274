"""The paper's use cases (section 5.1) against a running gateway. [00n] are its step numbers."""

import httpx
import pytest

from profiles.document import profile_sha256
from tests.support.gateway import ok
from tests.support.tls import party

LIMIT = "cls/wallbox/limit/consumption"
NOTICE = "cls/wallbox/notice"
ORDER = {
    "transaction_id": "7f0c 1",
    "market_id": "C816417ST77",
    "market_partner_id": "9900000000003",
}


def events(records):
    return [record["event"] for record in records]


def deliver(gateway, device, profile_id, profile):
    """Steps [003] to [009], which UC 1, 2 and 3 share."""
    # [003] The GWA sends the profile.
    response = gateway.wan.put(f"/v1/profiles/{profile_id}", json=profile | ORDER)
    assert (response.status_code, response.json()["revision"]) == (201, 1)
    # [004] The gateway records it and tells the device, [005] which acknowledges that.
    notice = device.take(NOTICE)
    assert (notice["profile_id"], notice["revision"]) == (profile_id, 1)
    gateway.wait_for("DEVICE_NOTIFIED")
    # [006] The device asks for the data, [007] and gets them.
    fetched = ok(gateway.https("wallbox").get(f"/v1/profiles/{profile_id}"))
    assert fetched.items() >= profile.items()
    assert fetched["profile_sha256"] == notice["profile_sha256"] == profile_sha256(fetched).hex()
    assert ok(gateway.wan.get(f"/v1/profiles/{profile_id}"))["state"] == "FETCHED"
    # [008] The device confirms. [009] The gateway records that, and the GWA learns of it.
    receipt = device.ack("wallbox", profile_id)
    (confirmed,) = gateway.log(after=receipt["number"] - 1, wait_s=10)
    assert (
        confirmed.items()
        >= {"event": "PROFILE_CONFIRMED", "profile_id": profile_id, **ORDER}.items()
    )
    assert ok(gateway.wan.get(f"/v1/profiles/{profile_id}"))["state"] == "CONFIRMED"
    return notice


@pytest.fixture
def device(gateway):
    gateway.add_user("anna")
    gateway.add_device(operator="anna")
    device = gateway.mqtt("wallbox", "cls/wallbox/#")
    assert device.take(LIMIT) == {"direction": "CONSUMPTION", "limited": False}
    return device


def test_uc1_ad_hoc_limit(gateway, device):
    profile = gateway.profile(4200, end=600)
    notice = deliver(gateway, device, "p", profile)
    assert notice["profile"]["points"] == profile["points"]
    assert device.take(LIMIT) == {
        "direction": "CONSUMPTION",
        "limited": True,
        "power_w": 4200,
        "profile_id": "p",
        "revision": 1,
        "until": profile["valid_until"],
        "next_change": profile["valid_until"],
    }
    gateway.advance(600)
    assert device.take(LIMIT) == {"direction": "CONSUMPTION", "limited": False}
    assert [each["limited"] for each in gateway.log("LIMIT_CHANGED")] == [True, False]


def test_uc2_power_curve(gateway, device):
    steps = [(60 * minute, 5000 + minute) for minute in range(1, 1000)]
    notice = deliver(
        gateway, device, "curve", gateway.profile(steps, end=None, use_case="POWER_CURVE")
    )
    assert "profile" not in notice
    for power_w in (5001, 5002):
        gateway.advance(60)
        limit = device.take(LIMIT)
        assert (limit["power_w"], limit["next_change"]) == (power_w, gateway.at(60))
        assert "until" not in limit


def test_uc3_switching_schedule(gateway, device):
    schedule = gateway.profile([(0, 7000), (60, 0)], use_case="SWITCHING_SCHEDULE")
    deliver(gateway, device, "times", schedule)
    assert device.take(LIMIT).items() >= {"limited": False, "setpoint_w": 7000}.items()
    gateway.order("limit", 4200)
    assert device.take(LIMIT).items() >= {"power_w": 4200, "setpoint_w": 4200}.items()
    gateway.advance(60)
    assert device.take(LIMIT).items() >= {"power_w": 4200, "setpoint_w": 0}.items()


def test_an_ad_hoc_limit_on_top_of_a_curve_as_in_section_2_2_3(gateway, device):
    hour = 3600
    gateway.order("curve", 5500, start=hour, end=3 * hour, use_case="POWER_CURVE")
    gateway.advance(hour)
    assert device.take(LIMIT)["power_w"] == 5500
    gateway.advance(hour / 2)
    gateway.order("congestion", 4200, end=hour)
    limit = device.take(LIMIT)
    assert (limit["power_w"], limit["next_change"]) == (4200, gateway.at(hour))
    assert limit["until"] == gateway.at(1.5 * hour)
    gateway.advance(hour)
    assert device.take(LIMIT).items() >= {"power_w": 5500, "profile_id": "curve"}.items()
    gateway.advance(hour / 2)
    assert device.take(LIMIT)["limited"] is False
    assert [each.get("power_w") for each in gateway.log("LIMIT_CHANGED")] == [
        5500,
        4200,
        5500,
        None,
    ]


def test_uc5_the_grid_operator_gets_the_log_of_its_location(gateway, device):
    gateway.add_device("heat-pump")
    gateway.order("other", cls_id="heat-pump", market_id="E1234848431")
    deliver(gateway, device, "p", gateway.profile())
    # [002] The GWA asks for the records of that location, [003] and gets them.
    assert events(gateway.log(market_id=ORDER["market_id"])) == [
        "PROFILE_RECEIVED",
        "LIMIT_CHANGED",
        "DEVICE_NOTIFIED",
        "PROFILE_FETCHED",
        "PROFILE_CONFIRMED",
    ]
    # [004] It passes on evidence, which tells nothing of the other device.
    evidence = gateway.evidence(market_id=ORDER["market_id"])
    assert (
        gateway.verify(evidence).items() >= {"valid": True, "complete": True, "records": 6}.items()
    )
    assert b"heat-pump" not in evidence


@pytest.mark.parametrize("password", ["secret", None], ids=["digest", "certificate"])
def test_uc6_the_user_gets_the_user_log(gateway, device, password):
    gateway.add_device("heat-pump")
    deliver(gateway, device, "p", gateway.profile())
    # [001] The user logs in and asks, [002] and gets the records of their own device.
    anna = gateway.https("anna", password=password)
    assert ok(anna.get("/v1/log"))["records"] == gateway.log(cls_id="wallbox")
    assert ok(anna.get("/v1/log", params={"cls_id": "heat-pump"}))["records"] == []
    assert gateway.verify(gateway.evidence(anna))["complete"]


def test_uc7_passive_check_of_the_communication(gateway):
    gateway.stop()
    gateway.configure("wan", "silence_s = 1000")
    gateway.start()
    gateway.add_device(heartbeat_timeout_s=100)
    device = gateway.mqtt("wallbox", "cls/wallbox/ping", manual_ack=True)
    assert ok(gateway.wan.get("/v1/devices/wallbox"))["reachable"] is True
    # [001] The gateway pings a device that has gone quiet.
    gateway.advance(50)
    assert device.take("cls/wallbox/ping") == {}
    # [002] It also notes that the GWA is silent, [003] and has both faults ready for it.
    gateway.advance(50)
    gateway.advance(900)
    (unreachable,) = gateway.log("DEVICE_UNREACHABLE")
    assert "open, but silent" in unreachable["reason"]
    assert events(gateway.log("GWA_SILENT,GWA_RETURNED")) == ["GWA_SILENT", "GWA_RETURNED"]
    assert ok(gateway.wan.get("/v1/devices/wallbox"))["reachable"] is False
    for _ in range(2):
        ok(gateway.https("wallbox").post("/v1/heartbeat"))
    assert len(gateway.log("DEVICE_REACHABLE")) == 1


def test_uc8_active_check_of_the_communication(gateway, device):
    # [001] The GWA sends a dummy profile. [002] The device is told, [003] and acknowledges.
    ok(gateway.wan.put("/v1/profiles/probe", json={"cls_id": "wallbox", "use_case": "PROBE"}))
    assert device.take(NOTICE)["profile"]["use_case"] == "PROBE"
    # [004] It asks for the data. [005] Where the paper has a NACK, it gets the probe.
    assert ok(gateway.https("wallbox").get("/v1/profiles/probe"))["use_case"] == "PROBE"
    gateway.advance(1.5)
    device.ack("wallbox", "probe")
    # [006] The GWA learns of it.
    assert gateway.log("PROFILE_CONFIRMED")[0]["round_trip_ms"] == 1500
    assert gateway.log("LIMIT_CHANGED") == []


def test_uc9_pairing(gateway, tmp_path):
    # [005] The GWA names the device, and nothing else.
    window = {"pairing_until": gateway.at(600)}
    assert ok(gateway.wan.put("/v1/devices/wallbox", json=window))["paired"] is False
    # [006] The gateway takes the first certificate with that name.
    first = gateway.party("wallbox")
    assert ok(gateway.https(first).get("/v1/control"))["cls_id"] == "wallbox"
    # [007] The GWA learns of it.
    (paired,) = gateway.log("DEVICE_PAIRED", wait_s=10)
    assert paired["pinned_by"] == "FIRST_USE"
    assert ok(gateway.wan.get("/v1/devices/wallbox"))["paired"] is True

    second = party(tmp_path, "wallbox", "secp384r1")
    for again in (window, {"pairing_until": gateway.at(900)}):
        ok(gateway.wan.put("/v1/devices/wallbox", json=again))
        assert gateway.https(second).get("/v1/control").status_code == 403
    assert gateway.log("ACCESS_DENIED")[0]["cls_id"] == "wallbox"

    connected = gateway.https(first)
    ok(connected.get("/v1/control"))
    ok(gateway.wan.delete("/v1/devices/wallbox/pairing"))
    ok(gateway.wan.put("/v1/devices/wallbox", json=window))
    ok(gateway.https(second).get("/v1/control"))
    try:
        assert connected.get("/v1/control").status_code == 403
    except httpx.TransportError:
        assert gateway.https(first).get("/v1/control").status_code == 403
