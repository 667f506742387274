"""Notices and acks: devices that are away, that only poll, that refuse or stay silent."""

import pytest

from tests.support.gateway import ok

NOTICE = "cls/wallbox/notice"


@pytest.fixture
def gateway(gateway):
    gateway.add_device(confirm_within_s=30)
    return gateway


def post_ack(gateway, profile_id="p", revision=1, accepted=True, **more):
    ack = {"profile_id": profile_id, "revision": revision, "accepted": accepted, **more}
    return gateway.https("wallbox").post("/v1/acks", json=ack)


def state(gateway):
    return ok(gateway.wan.get("/v1/profiles/p"))["state"]


def test_a_device_that_was_away_gets_what_it_has_not_answered(gateway):
    for profile_id, watts in (("answered", 1), ("p", 2), ("p", 3), ("gone", 4)):
        gateway.order(profile_id, watts)
    ok(gateway.wan.delete("/v1/profiles/gone"))
    ok(post_ack(gateway, "answered"))
    gateway.restart()
    for _ in range(2):
        device = gateway.mqtt("wallbox", "cls/wallbox/#")
        notices = [device.take(NOTICE) for _ in range(2)]
        assert [(each["profile_id"], each["revision"]) for each in notices] == [
            ("p", 2),
            ("gone", 2),
        ]
        assert device.take("cls/wallbox/limit/consumption")["power_w"] == 3
    device.ack("wallbox", "p", 2)
    assert len(gateway.wait_for("DEVICE_NOTIFIED", 2)) == 2


def test_a_notice_counts_only_once_the_device_has_acknowledged_it(gateway):
    silent = gateway.mqtt("wallbox", NOTICE, manual_ack=True)
    gateway.order("p")
    silent.take(NOTICE)
    gateway.advance(30)
    assert gateway.log("DEVICE_NOTIFIED,PROFILE_FETCHED") == []
    assert "no delivery was seen" in gateway.log("CONFIRMATION_OVERDUE")[0]["reason"]


def test_a_device_that_only_polls(gateway):
    gateway.order("p")
    device = gateway.https("wallbox")
    (listed,) = ok(device.get("/v1/control"))["profiles"]
    assert (listed["id"], listed["revision"], listed["answered"], state(gateway)) == (
        "p",
        1,
        False,
        "PENDING",
    )
    for _ in range(2):
        assert ok(device.get("/v1/profiles/p"))["gateway_id"] == gateway.id
    assert len(gateway.log("PROFILE_FETCHED")) == 1
    statement = {"confirmed_at": "2027-01-11T06:30:00Z", "power_w": 0, "transaction_id": "mine"}
    numbers = [ok(post_ack(gateway, **statement))["number"] for _ in range(2)]
    numbers.append(ok(post_ack(gateway.restart(), **statement))["number"])
    (confirmed,) = gateway.log("PROFILE_CONFIRMED")
    assert numbers == [confirmed["number"]] * 3
    assert confirmed["ack"].items() >= statement.items() and "transaction_id" not in confirmed
    gateway.advance(60)
    assert (state(gateway), gateway.log("CONFIRMATION_OVERDUE")) == ("CONFIRMED", [])


def test_a_refusal_does_not_lift_the_limit(gateway):
    gateway.order("p")
    ok(post_ack(gateway, accepted=False, reason="defrosting"))
    assert (state(gateway), gateway.log("PROFILE_REFUSED")[0]["reason"]) == (
        "REFUSED",
        "defrosting",
    )
    assert ok(gateway.https("wallbox").get("/v1/control"))["limits"][0]["power_w"] == 4200
    ok(post_ack(gateway))
    assert state(gateway) == "CONFIRMED"


def test_an_ack_for_an_older_revision_is_recorded_and_leaves_the_state_alone(gateway):
    gateway.order("p", 1)
    gateway.order("p", 2)
    assert len({ok(post_ack(gateway))["number"] for _ in range(2)}) == 1
    assert (gateway.log("PROFILE_CONFIRMED")[0]["revision"], state(gateway)) == (1, "PENDING")
    assert state(gateway.restart()) == "PENDING"
    assert ok(gateway.https("wallbox").get("/v1/control"))["limits"][0]["power_w"] == 2


def test_an_answer_is_overdue_once_also_across_a_restart(gateway):
    gateway.order("p")
    gateway.advance(20)
    assert gateway.restart().log("CONFIRMATION_OVERDUE") == []
    for _ in range(2):
        gateway.advance(10)
        assert len(gateway.restart().log("CONFIRMATION_OVERDUE")) == 1


@pytest.mark.parametrize(
    ("ack", "status", "detail"),
    [
        ({"revision": 2}, 404, "revision:"),
        ({"accepted": False}, 422, "reason: is required"),
        ({"accepted": "yes"}, 422, "accepted: must be true or false"),
        ({"profile_sha256": "00" * 32}, 422, "profile_sha256:"),
        ({"gateway_id": "other"}, 422, "gateway_id:"),
    ],
)
def test_a_bad_ack_gets_a_problem_document_either_way_and_is_recorded(gateway, ack, status, detail):
    gateway.order("p")
    response = post_ack(gateway, **ack)
    assert response.status_code == status and detail in response.json()["detail"]
    assert (
        gateway.mqtt("wallbox", "cls/wallbox/receipt").ack("wallbox", "p", **ack) == response.json()
    )
    assert detail in gateway.log("ACK_REJECTED,ACCESS_DENIED")[0]["reason"]
    assert state(gateway) == "PENDING"


def test_a_device_cannot_fill_the_log_with_answers(gateway):
    gateway.order("p")
    device = gateway.mqtt("wallbox", "cls/wallbox/receipt")
    answers = [device.ack("wallbox", "p", power_w=watts) for watts in range(40)]
    assert answers[-1]["status"] == 409
    assert len(gateway.log("PROFILE_CONFIRMED,ACK_REJECTED")) == 17


def test_a_device_that_flaps_cannot_flood_the_log(gateway):
    gateway.add_device(heartbeat_timeout_s=5)
    device = gateway.https("wallbox")
    for _ in range(40):
        ok(device.post("/v1/heartbeat"))
        gateway.advance(5)
    assert len(gateway.log("DEVICE_UNREACHABLE")) == len(gateway.log("DEVICE_REACHABLE")) == 5
    gateway.advance(900)
    assert gateway.log("DEVICE_UNREACHABLE")[-1]["count"] == 35
    gateway.restart().advance(900)
    assert len(gateway.log("DEVICE_UNREACHABLE")) == 6


def test_revising_a_profile_does_not_put_off_the_deadline(gateway):
    for watts in range(3):
        gateway.order("p", watts)
        gateway.advance(20)
    assert [each["revision"] for each in gateway.log("CONFIRMATION_OVERDUE")] == [1, 2]
    gateway.advance(10)
    assert gateway.log("CONFIRMATION_OVERDUE")[-1]["revision"] == 3


def test_an_earlier_ack_that_comes_again_changes_nothing(gateway):
    gateway.order("p")
    refusal = ok(post_ack(gateway, accepted=False, reason="busy"))
    ok(post_ack(gateway))
    assert (
        ok(post_ack(gateway.restart(), accepted=False, reason="busy"))["number"]
        == refusal["number"]
    )
    assert state(gateway) == "CONFIRMED"


def test_a_new_device_of_the_same_name_inherits_nothing(gateway):
    gateway.order("p", end=10)
    ok(post_ack(gateway))
    gateway.order("gone")
    ok(gateway.wan.delete("/v1/profiles/gone"))
    gateway.advance(10)
    ok(gateway.wan.delete("/v1/devices/wallbox"))
    gateway.add_device()
    device = gateway.restart().https("wallbox")
    assert ok(device.get("/v1/control"))["profiles"] == []
    assert (
        device.get("/v1/profiles/p").status_code == post_ack(gateway, power_w=1).status_code == 404
    )
