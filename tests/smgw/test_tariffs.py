"""TAF2 against a running gateway, with a meter on a serial line."""

import itertools

import pytest

from lmn.sml.lists import write_telegram
from lmn.telegram import Value
from profiles.meter_status import FATAL_FAULT, FNN_MARK
from profiles.times import SECOND, parse_time
from tests.support.gateway import ThreadGateway, ok
from tests.support.meters import METER_ID, Pty, telegram_of
from tests.support.waiting import wait_for

TOPIC = "cls/wallbox/tariff"
PLACE = "/v1/tariffs/grid"
CHANGES = {"00:00": "NT", "06:00": "ST", "17:00": "HT", "21:00": "ST"}
TARIFF = {
    "meter_id": METER_ID,
    "daily": [{"at": at, "stage": stage} for at, stage in CHANGES.items()],
}
# The clocks go back on this day; German midnight is at 22:00 UTC the day before.
MIDNIGHT = parse_time("2027-10-30T22:00:00Z") / SECOND
HOUR = 3600


class House(ThreadGateway):
    def __init__(self, home, line):
        super().__init__(home, serial={"info": home / "tty"})
        self.line, self.time.wall, self.seconds = line, MIDNIGHT, itertools.count(1)

    def read(self, hours, wh, status=FNN_MARK, obis="1-0:1.8.0*255"):
        """The meter's register, so many hours after midnight."""
        self.advance(MIDNIGHT + hours * HOUR - self.now())
        register, sent = Value(obis, round(wh * 10), -1, "Wh", status), []

        def last_heard():
            return ok(self.wan.get(f"/v1/meters/{METER_ID}")).get("seconds_index")

        def send():
            sent.append(next(self.seconds))
            self.line.write(write_telegram(telegram_of(register, seconds=sent[-1])))
            return last_heard() in sent

        # Again and again, since what is sent before the port is open is lost.
        wait_for(send)
        wait_for(lambda: last_heard() == sent[-1])

    def energy(self):
        energy = ok(self.wan.get(PLACE))["energy"]
        return energy["stages_wh"], energy["unassigned_wh"]


@pytest.fixture
def house(tmp_path):
    with Pty(tmp_path / "tty") as line, House(tmp_path, line) as gateway:
        gateway.add_user("anna")
        meter = {"interface": "INFO", "port": "info", "operator": "anna"}
        ok(gateway.wan.put(f"/v1/meters/{METER_ID}", json=meter))
        gateway.add_device(operator="anna", meter_id=METER_ID)
        yield gateway


def test_stages_and_their_energy_on_the_day_the_clocks_go_back(house):
    device, user = house.mqtt("wallbox", TOPIC), house.mqtt("anna", TOPIC)
    assert house.wan.put(PLACE, json=TARIFF).status_code == 201
    # Each stage with the hours since midnight at which it begins and ends.
    for stage, begins, ends in [("NT", 0, 7), ("ST", 7, 18), ("HT", 18, 22), ("ST", 22, 25)]:
        house.read(begins, 5000.5 + 1000 * begins)
        told = device.take(TOPIC)
        assert told == user.take(TOPIC)
        (polled,) = ok(house.https("wallbox").get("/v1/tariff"))["tariffs"]
        for shown in (told, polled):
            assert (shown["stage"], shown["next_change"]) == (
                stage,
                house.at((ends - begins) * HOUR),
            )
        assert told["upcoming"] == polled["upcoming"]
    house.read(25, 30_000.7)
    (polled,) = ok(house.https("anna", password="secret").get("/v1/tariff"))["tariffs"]
    assert polled["energy"] == {
        "stages_wh": {"NT": 7000, "ST": 14_000.2, "HT": 4000},
        "unassigned_wh": 0,
        "total_wh": 25_000.2,
        "from": "2027-10-30T22:00:00Z",
        "until": "2027-10-31T23:00:00Z",
    }


def test_a_restart_loses_no_energy_and_guesses_none(house):
    ok(house.wan.put(PLACE, json=TARIFF))
    house.read(0, 0)
    house.read(0.1, 100)
    assert house.restart().energy() == ({"NT": 100, "ST": 0, "HT": 0}, 0)
    house.read(2, 300)
    house.stop()
    house.advance(6 * HOUR)
    assert house.start().mqtt("wallbox", TOPIC).take(TOPIC)["stage"] == "ST"
    house.read(8, 1000)
    house.read(9, 1010)
    house.read(10, 1011, status=FNN_MARK | FATAL_FAULT)
    assert house.energy() == ({"NT": 300, "ST": 10, "HT": 0}, 701)


def test_readings_are_saved_at_each_stage_and_quarter_hour_while_energy_flows(house):
    ok(house.wan.put(PLACE, json=TARIFF))
    saved = []
    for hours, wh in [(0, 0), (0.125, 1), (0.25, 2), (1, 2), (7, 2)]:
        house.read(hours, wh)
        house.call(lambda core: None)
        row = house.call(lambda core: core.store.state.get("tariff energy", "grid"))
        saved.append((row["last"][0] / SECOND - MIDNIGHT) / HOUR)
    assert saved == [0, 0, 0.25, 0.25, 7]


def test_export_behind_a_transformer(house):
    meter = {"interface": "INFO", "port": "info", "transformer_ratio": 40}
    ok(house.wan.put(f"/v1/meters/{METER_ID}", json=meter))
    ok(house.wan.put(PLACE, json=TARIFF | {"direction": "PRODUCTION"}))
    house.read(1, 10, obis="1-0:2.8.0*255")
    house.read(2, 9999)
    house.read(3, 12.5, obis="1-0:2.8.0*255")
    assert house.energy()[0]["NT"] == 100


def test_a_changed_definition_keeps_the_energy_and_leaves_the_past_alone(house):
    ok(house.wan.put(PLACE, json=TARIFF))
    assert "receipt" not in ok(house.wan.put(PLACE, json=TARIFF))
    house.read(0, 0)
    house.read(1, 100)
    house.advance(HOUR)
    ok(house.wan.put(PLACE, json=TARIFF | {"daily": [{"at": "00:00", "stage": "ET"}]}))
    house.read(3, 150)
    house.read(4, 157)
    assert house.energy() == ({"ET": 7, "NT": 100}, 50)
    assert len(house.log("TARIFF_CONFIGURED")) == 2


def test_one_definition_follows_another_and_the_topic_is_cleared_at_the_end(house):
    points = [{"at": house.at(HOUR), "stage": "A"}, {"at": house.at(2 * HOUR), "stage": "B"}]
    ok(house.wan.put(PLACE, json=TARIFF | {"valid_until": house.at(HOUR)}))
    successor = {"meter_id": METER_ID, "points": points, "valid_until": house.at(3 * HOUR)}
    ok(house.wan.put("/v1/tariffs/next", json=successor))
    assert ok(house.https("wallbox").get("/v1/tariff/next"))["points"] == points
    device = house.mqtt("wallbox", TOPIC)
    assert device.take(TOPIC)["upcoming"] == [*points, {"at": house.at(3 * HOUR)}]
    house.advance(HOUR)
    assert device.take(TOPIC).items() >= {"tariff_id": "next", "stage": "A"}.items()
    house.advance(2 * HOUR)
    assert device.take(TOPIC) is None


def test_the_stage_follows_a_clock_that_steps_and_no_energy_is_counted_by_a_bad_one(house):
    ok(house.wan.put(PLACE, json=TARIFF))
    device = house.mqtt("wallbox", TOPIC)
    house.advance(0, step=8 * HOUR)
    assert [device.take(TOPIC)["stage"] for _ in range(2)] == ["NT", "ST"]
    house.read(8, 0)
    house.advance(0, step=-HOUR)
    house.line.write(write_telegram(telegram_of(Value("1-0:1.8.0*255", 5, 0, "Wh", None))))
    wait_for(lambda: house.energy() == ({"NT": 0, "ST": 0, "HT": 0}, 5))


def test_a_device_is_told_when_it_gets_the_meter_and_when_the_tariff_goes(house):
    ok(house.wan.put(PLACE, json=TARIFF))
    house.add_user("tenant")
    house.add_device("pump", operator="tenant")
    device = house.mqtt("pump", "cls/pump/tariff")
    for name in ("pump", "tenant"):
        assert ok(house.https(name).get("/v1/tariff")) == {"tariffs": []}
        assert house.https(name).get("/v1/tariff/grid").status_code == 404
    house.add_device("pump", operator="tenant", meter_id=METER_ID)
    assert device.take("cls/pump/tariff")["stage"] == "NT"
    assert "energy" not in ok(house.https("tenant").get("/v1/tariff/grid"))
    assert ok(house.wan.delete(PLACE))["energy"]["total_wh"] == 0
    assert device.take("cls/pump/tariff") is None
    assert ok(house.restart().wan.get("/v1/tariffs")) == {"tariffs": []}


def test_refusals_name_their_cause(house):
    ok(house.wan.put(PLACE, json=TARIFF))
    ok(house.wan.delete("/v1/devices/wallbox"))
    for response, status, cause in [
        (house.wan.put("/v1/tariffs/b", json=TARIFF), 409, "overlaps tariff grid"),
        (house.wan.put("/v1/tariffs/b", json=TARIFF | {"meter_id": "x"}), 422, "no meter x"),
        (house.wan.put(PLACE, json=TARIFF | {"direction": "PRODUCTION"}), 409, "direction: "),
        (house.wan.put(PLACE, json=TARIFF | {"daily": []}), 422, "daily: "),
        (house.wan.delete(f"/v1/meters/{METER_ID}"), 409, "tariff grid"),
        (house.wan.delete("/v1/tariffs/b"), 404, "no tariff b"),
    ]:
        assert (response.status_code, cause in response.text) == (status, True), response.text
