"""UC 10 in a running gateway, with SML telegrams on a pty."""

import os
import tty

import pytest

from lmn.sml.lists import write_telegram
from lmn.telegram import Telegram, Value
from profiles.meter_id import server_id_of
from tests.support.gateway import ThreadGateway, ok
from tests.support.waiting import wait_for

METER = "1EMH0010599732"
MONITORING = {"meter_id": METER, "dedicated": True, "grace_s": 0}
VERDICTS = "LIMIT_KEPT,LIMIT_EXCEEDED,LIMIT_UNVERIFIABLE"


class Site(ThreadGateway):
    def __init__(self, home):
        self.line, self._other_end = os.openpty()
        tty.setraw(self._other_end)
        super().__init__(home, serial={"info": os.ttyname(self._other_end)})
        self.index, self.registers = 5000, {"1-0:1.8.0*255": 10_000_003, "1-0:2.8.0*255": 7}

    def send(self, meter_id=METER):
        values = tuple(Value(obis, raw, -1, "Wh", 0x4) for obis, raw in self.registers.items())
        os.write(
            self.line,
            write_telegram(Telegram(server_id_of(meter_id), meter_id, self.index, values)),
        )

    def pass_time(self, power_w, seconds=60):
        self.advance(seconds)
        self.index += seconds
        self.registers[f"1-0:{2 if power_w < 0 else 1}.8.0*255"] += abs(power_w) * seconds // 360
        self.send()
        wait_for(self.has_heard)

    def has_heard(self):
        return ok(self.wan.get(f"/v1/meters/{METER}")).get("seconds_index") == self.index


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        site.add_user("anna")
        ok(site.wan.put(f"/v1/meters/{METER}", json={"interface": "INFO", "port": "info"}))
        site.add_device(meter_id=METER, operator="anna", heartbeat_timeout_s=10**6)
        wait_for(lambda: site.has_heard() or site.send())
        yield site
    os.close(site.line)


def test_uc10_monitoring_a_limit(site):
    site.order("p", monitoring=MONITORING, market_id="C816417ST77")
    # [001] The gateway reads the register, [002] and records the mean power against the limit.
    site.pass_time(0, 1)
    site.pass_time(6000)
    ack = {"profile_id": "p", "revision": 1, "accepted": True}
    ok(site.https("wallbox").post("/v1/acks", json=ack))
    site.pass_time(3000)
    # [003] The GWA learns of the breach, and so does the user.
    exceeded, kept = site.log(VERDICTS, market_id="C816417ST77")
    assert exceeded in ok(site.https("anna").get("/v1/log"))["records"]
    assert (exceeded["event"], exceeded["mean_power_w"], exceeded["power_w"]) == (
        "LIMIT_EXCEEDED",
        6000,
        4200,
    )
    assert (kept["event"], kept["mean_power_w"], kept["meter_id"]) == ("LIMIT_KEPT", 3000, METER)
    assert [each["measurement"]["confirmed"] for each in (exceeded, kept)] == [False, True]
    assert kept["measurement"]["last"]["value"] - kept["measurement"]["first"]["value"] == 500
    assert site.verified(cls_id="wallbox").complete


def test_production_is_judged_by_the_export_register_and_a_set_point_is_a_bound(site):
    site.order(
        "p", 2000, direction="PRODUCTION", use_case="SWITCHING_SCHEDULE", monitoring=MONITORING
    )
    for power_w, seconds in ((0, 1), (9000, 60), (-3000, 60)):
        site.pass_time(power_w, seconds)
    assert [(each["event"], each["mean_power_w"]) for each in site.log(VERDICTS)] == [
        ("LIMIT_KEPT", 0),
        ("LIMIT_EXCEEDED", 3000),
    ]


def test_kept_intervals_merge_after_the_first_and_state_the_highest_mean(site):
    site.order("p", monitoring=MONITORING)
    site.pass_time(0, 1)
    for power_w in [1200, *[2400] * 22, 3600, *[1800] * 9, 6000, 600, 1200]:
        site.pass_time(power_w)
    site.restart()
    shown = [
        (each["mean_power_w"], each["measurement"].get("intervals", 1))
        for each in site.log(VERDICTS)
    ]
    assert shown == [
        (1200, 1),
        *((2400, intervals) for intervals in (1, 2, 4, 8)),
        *[(3600, 15), (1800, 2), (6000, 1), (600, 1), (1200, 1)],
    ]
    assert site.verified().complete


def test_another_meters_telegrams_are_never_taken_for_ours(site):
    site.order("p", monitoring=MONITORING)
    site.index += 1
    site.send("1ISK0099000008")
    assert "another meter" in site.wait_for("METER_FAULT")[0]["reason"]
    site.advance(120)
    assert not site.has_heard()
    assert [each["reason"] for each in site.log(VERDICTS)] == ["readings missing"]


def test_a_monitored_curve_stays_monitored_under_an_ad_hoc_limit(site):
    site.order("curve", 5500, use_case="POWER_CURVE", monitoring=MONITORING)
    site.order("p", 4200)
    site.pass_time(0, 1)
    site.pass_time(5400)
    assert [(each["event"], each["profile_id"]) for each in site.log(VERDICTS)] == [
        ("LIMIT_EXCEEDED", "p")
    ]


def test_a_profile_cannot_name_another_meter(site):
    response = site.wan.put("/v1/profiles/p", json=site.profile(monitoring={"meter_id": "other"}))
    assert response.status_code == 422 and "monitoring.meter_id" in response.text


def test_values_go_to_those_whose_meter_it_is(site):
    site.add_user("bert")
    site.add_device("heat-pump")
    expected = [
        {"obis": "1-0:1.8.0*255", "value": 1000000.3, "unit": "Wh"},
        {"obis": "1-0:2.8.0*255", "value": 0.7, "unit": "Wh"},
    ]
    for name in ("wallbox", "anna"):
        assert ok(site.https(name).get("/v1/meters"))["meters"][0]["values"] == expected
        assert site.mqtt(name, f"meters/{METER}").take(f"meters/{METER}")["values"] == expected
    for name in ("heat-pump", "bert"):
        assert ok(site.https(name).get("/v1/meters")) == {"meters": []}
        assert not site.mqtt(name).subscribe(f"meters/{METER}")
    assert site.wan.delete(f"/v1/meters/{METER}").status_code == 409


def test_monitoring_follows_a_profile_that_is_not_in_force(site):
    site.order("lower", 3000, market_partner_id="A")
    site.order("p", 4200, start=100, end=200, market_partner_id="B", monitoring=MONITORING)
    for seconds in (100, 1, 60, 39, 60, 60):
        site.pass_time(1000, seconds)
    assert [(each["profile_id"], each["mean_power_w"]) for each in site.log(VERDICTS)] == [
        ("lower", 991)
    ]
