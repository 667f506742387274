"""Profiles over the WAN: revisions, withdrawal, refusals, plants and restarts."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.gateway import ok

LIMIT = "cls/wallbox/limit/consumption"
NOTICE = "cls/wallbox/notice"


@pytest.fixture
def gateway(gateway):
    gateway.add_device(min_power_w=1000, plants={"garage": {"min_power_w": 3000}})
    return gateway


def limits(gateway):
    control = ok(gateway.https("wallbox").get("/v1/control"))
    return {
        (each.get("plant"), each["direction"]): each.get("power_w") for each in control["limits"]
    }


def limit(gateway):
    return limits(gateway)[None, "CONSUMPTION"]


def test_the_same_put_changes_nothing_and_another_is_the_next_revision(gateway):
    first, log = gateway.order("p"), gateway.log()
    again = gateway.wan.put("/v1/profiles/p", json=gateway.profile(id="p"))
    assert (again.status_code, again.json()["receipt"]["number"]) == (
        200,
        first["receipt"]["number"],
    )
    assert gateway.log() == log
    assert [gateway.order("p", watts)["revision"] for watts in (5000, 4200)] == [2, 3]
    assert (
        ok(gateway.wan.get("/v1/profiles/p")).items() >= {"revision": 3, "state": "PENDING"}.items()
    )


def test_parallel_puts_get_one_revision_each(gateway):
    with ThreadPoolExecutor(8) as pool:
        revisions = pool.map(lambda watts: gateway.order("p", watts)["revision"], range(2000, 2024))
        assert sorted(revisions) == list(range(1, 25))
    assert limit(gateway) == gateway.log("PROFILE_RECEIVED")[-1]["power_w"]
    assert gateway.check().exit_code == 0


def test_a_withdrawal_is_the_last_revision(gateway):
    device = gateway.mqtt("wallbox", NOTICE)
    gateway.order("curve", 5500, use_case="POWER_CURVE")
    gateway.order("p", 9000, transaction_id="t")
    assert limit(gateway) == 9000
    assert [ok(gateway.wan.delete("/v1/profiles/p"))["revision"] for _ in range(2)] == [2, 2]
    assert limit(gateway) == 5500
    notice = [device.take(NOTICE) for _ in range(3)][-1]
    assert notice["withdrawn"] is True and "profile" not in notice
    ack = {"profile_id": "p", "revision": 2, "accepted": True}
    ok(gateway.https("wallbox").post("/v1/acks", json=ack))
    assert gateway.log("PROFILE_WITHDRAWN")[0]["transaction_id"] == "t"
    for _ in range(2):
        shown = ok(gateway.wan.get("/v1/profiles/p"))
        assert (shown["state"], shown["revision"], shown["points"][0]["power_w"]) == (
            "WITHDRAWN",
            2,
            9000,
        )
        assert gateway.wan.put("/v1/profiles/p", json=gateway.profile()).status_code == 409
        gateway.advance(10**7)
        gateway.restart()
    assert gateway.wan.delete("/v1/profiles/none").status_code == 404


def test_nobody_can_loosen_anothers_limit(gateway):
    gateway.order("grid", 4200, use_case="POWER_CURVE", market_partner_id="9900000000003")
    gateway.order("supplier", 11000, market_partner_id="9900000000010")
    assert limit(gateway) == 4200


def test_plants_and_directions_are_apart(gateway):
    gateway.order("a", 3500, plant="garage")
    gateway.order("b", 0, plant="roof", direction="PRODUCTION")
    gateway.restart()
    assert {key: watts for key, watts in limits(gateway).items() if watts is not None} == {
        ("garage", "CONSUMPTION"): 3500,
        ("roof", "PRODUCTION"): 0,
    }
    device = gateway.mqtt("wallbox", "cls/wallbox/limit/#")
    assert device.take("cls/wallbox/limit/production/roof")["power_w"] == 0
    assert device.take("cls/wallbox/limit/production/garage")["limited"] is False


def test_limits_are_right_after_a_restart_and_nothing_is_recorded_twice(gateway):
    gateway.order("first", [(0, 2000), (100, 3000), (200, None)])
    gateway.order("second", 6000, start=150, end=300)
    for pause_s, expected in ((10, 2000), (100, 3000), (50, 6000), (200, None)):
        gateway.stop()
        gateway.advance(pause_s)
        assert limit(gateway.start()) == expected
    assert [each.get("power_w") for each in gateway.log("LIMIT_CHANGED")] == [
        2000,
        3000,
        6000,
        None,
    ]
    assert gateway.log("LIMIT_CHANGED")[-1]["profile_id"] == "second"


def test_a_limit_changes_on_the_real_clock(process):
    process.add_device()
    device = process.mqtt("wallbox", LIMIT)
    assert device.take(LIMIT)["limited"] is False
    process.order("p", [(0, 1000), (2, 2000)])
    while device.take(LIMIT)["power_w"] != 2000:
        pass
    due = ok(process.wan.get("/v1/profiles/p"))["points"][1]["at"]
    assert process.log("LIMIT_CHANGED", **{"from": due})[0]["power_w"] == 2000


def test_a_value_below_the_minimum_needs_a_reason_that_the_user_sees(gateway):
    gateway.order("p", 0, below_minimum_reason="transformer on fire")
    assert (
        gateway.log("PROFILE_RECEIVED")[0]["profile"]["below_minimum_reason"]
        == "transformer on fire"
    )
    assert limit(gateway) == 0


T0, T1 = "2030-01-01T00:00:00Z", "2030-01-01T01:00:00Z"


@pytest.mark.parametrize(
    ("changes", "status", "detail"),
    [
        ({"cls_id": "heat-pump"}, 409, "cls_id: a revision cannot change it"),
        ({"plant": "garage"}, 409, "plant:"),
        ({"direction": "PRODUCTION"}, 409, "direction:"),
        ({"use_case": "POWER_CURVE"}, 409, "use_case:"),
        ({"id": "other"}, 422, "id: the body says other"),
        ({"gateway_id": "other"}, 422, "gateway_id:"),
        ({"withdrawn": True}, 422, "withdrawn:"),
        ({"points": []}, 422, "points: at least one"),
        (
            {"points": [{"at": T0}, {"at": T0}], "valid_until": T1},
            422,
            "points[1].at: must be later",
        ),
        (
            {"points": [{"at": T0, "power_w": 999}], "valid_until": T1},
            422,
            "below the device's min_power_w",
        ),
        ({"points": [{"at": T1, "power_w": 4200}]}, 422, "points[0].at: is not before valid_until"),
        ({"points": [{"at": T0}] * 40_001}, 413, "points: has 40,001 entries"),
        ({"valid_from": T1, "valid_until": T0}, 422, "valid_until: must be later"),
        ({"monitoring": {}}, 422, "has no meter_id"),
        ({"power": 1}, 422, "power: unknown field"),
        ({"extra": {"a": "x" * 5_000_000}}, 413, "4 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause_changes_nothing_and_is_recorded(
    gateway, changes, status, detail
):
    gateway.add_device("heat-pump")
    gateway.order("p")
    size = len(gateway.log())
    response = gateway.wan.put("/v1/profiles/p", json=gateway.profile(5000) | changes)
    assert (response.status_code, response.headers["Content-Type"]) == (
        status,
        "application/problem+json",
    )
    assert detail in response.json()["detail"]
    (record,) = gateway.log(after=size)
    assert (record["event"], record["profile_id"]) == ("PROFILE_REJECTED", "p")
    assert record["reason"] == response.json()["detail"]
    assert limit(gateway) == 4200


def test_a_flood_of_refusals_becomes_one_record_with_a_count(gateway):
    for _ in range(30):
        assert (
            gateway.wan.put("/v1/profiles/p", json=gateway.profile(cls_id="nobody")).status_code
            == 422
        )
    gateway.advance(60)
    assert [each.get("count") for each in gateway.log("PROFILE_REJECTED")] == [None, 29]


def test_the_largest_curve_goes_the_whole_way(gateway):
    profile = gateway.profile(
        [(900 * n, 2000 + n) for n in range(40_000)], end=None, use_case="POWER_CURVE"
    )
    ok(gateway.wan.put("/v1/profiles/year", content=b"\xef\xbb\xbf" + json.dumps(profile).encode()))
    gateway.advance(900 * 39_999)
    assert limit(gateway) == 41_999
    assert ok(gateway.https("wallbox").get("/v1/profiles/year"))["points"] == profile["points"]
    assert len(gateway.verified().records[2].profile.points) == 40_000


def test_removing_a_device_withdraws_its_profiles(gateway):
    gateway.order("p")
    ok(gateway.wan.delete("/v1/devices/wallbox"))
    assert ok(gateway.wan.get("/v1/profiles/p"))["state"] == "WITHDRAWN"
    gateway.add_device()
    assert limit(gateway) is None
    assert ok(gateway.https("wallbox").get("/v1/control"))["profiles"] == []
    assert gateway.restart().verified(cls_id="wallbox").complete


def test_a_change_is_recorded_under_the_order_that_made_it(gateway):
    gateway.order("limit", 4200)
    gateway.order("set-point", 3000, end=10, use_case="SWITCHING_SCHEDULE")
    gateway.advance(10)
    assert [each["profile_id"] for each in gateway.log("LIMIT_CHANGED")] == [
        "limit",
        "set-point",
        "set-point",
    ]


def test_long_profiles_cannot_fill_the_memory_nor_keep_a_short_one_out(gateway, monkeypatch):
    monkeypatch.setattr("smgw.usecases.revisions.MAX_LIVE_POINTS", 300)
    curves = [[(second, watts) for second in range(200)] for watts in (2000, 3000)]
    for curve in curves:
        gateway.order("a", curve)
    assert gateway.wan.put("/v1/profiles/b", json=gateway.profile(curves[0])).status_code == 409
    gateway.order("urgent")
    ok(gateway.wan.delete("/v1/profiles/a"))
    gateway.order("b", curves[0])


def test_what_is_sent_as_signed_must_be_signed(gateway):
    headers = {"Content-Type": "application/pkcs7-mime"}
    assert (
        gateway.wan.put("/v1/profiles/p", json=gateway.profile(), headers=headers).status_code
        == 400
    )
