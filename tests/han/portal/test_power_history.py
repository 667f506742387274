"""What the chart is drawn from."""

import pytest

from audit.report.spans import Span
from lmn.obis import ACTIVE_POWER, IMPORT_ENERGY
from lmn.telegram import Value
from profiles.meter_status import FATAL_FAULT, FNN_MARK
from profiles.times import SECOND
from smgw.usecases.metering import Heard
from smgw.usecases.power_samples import PowerSamples
from tests.support.household import MONITORED, House
from tests.support.meters import telegram_of

DAY_S = 86_400
UTC = {"Cookie": "smgw_zone=UTC"}


def stored(house):
    return house.call(lambda core: core.store.state.load("chart"))


def test_day_week_and_month_survive_a_restart(house):
    day = house.at()[:10]
    house.draw(9000, 1800, every_s=60)
    house.order("p", 4200, end=1800, **MONITORED)
    house.draw(4000, 1500, every_s=60)
    house.draw(6000, 300, every_s=60)
    house.restart()
    house.advance(40 * DAY_S)
    for view in ("day", "week", "month"):
        address = f"/portal/history?view={view}&day={day}"
        text = house.read(address, **UTC)
        assert "Limited for 30 min. Kept 25 min Exceeded 5 min" in text
        assert "00:30 – 01:00 4.2 kW Exceeded Kept" in text
    assert "00:00 – 00:30: 9 kW on average" in house.read(f"/portal/history?day={day}", **UTC)
    assert "No limit and no readings" in house.read("/portal/history")


def test_a_meter_that_sends_all_the_time_costs_one_write_a_quarter_hour(house):
    def count_writes(core):
        note = core.store.note
        core.store.note = lambda change: (writes.extend(getattr(change, "rows", ())), note(change))

    writes = []
    house.call(count_writes)
    house.draw(lambda time: int(time) % 997, 3600, every_s=2)
    consumption = [key for kind, key in writes if kind == "chart" and "/1/power/" in key]
    assert len(consumption) == 4
    assert len(stored(house)[consumption[0]]["spans"]) <= 2 * 12


def test_without_a_meter_or_a_limit_nothing_is_written(house):
    house.advance(DAY_S)
    assert stored(house) == {}


def test_history_ends_with_the_retention(tmp_path):
    house = House(tmp_path)
    house.configure("log", "retention_days = 2")
    with house:
        house.draw(500, 1000, every_s=100)
        house.advance(DAY_S)
        assert stored(house)
        house.advance(3 * DAY_S)
        assert stored(house) == {}


def test_time_that_the_clock_jumps_over_was_not_limited(house):
    house.order("p", end=None)
    house.advance(60, step=7200)
    house.advance(60)
    assert "Limited for 2 min" in house.read("/portal/history", **UTC)


def sampled(readings, *, scaler=-1, ratio=1, locked=False, status=FNN_MARK):
    """`readings` are (seconds, raw register)."""
    samples, power = PowerSamples(ratio), [] if locked else [Value(ACTIVE_POWER, 1, 0, "W", None)]
    found = []
    for at, raw in readings:
        telegram = telegram_of(Value(IMPORT_ENERGY, raw, scaler, "Wh", status), *power, seconds=at)
        found += samples.take(Heard((1000 + at) * SECOND, telegram))
    return [Span(s.start // SECOND - 1000, s.end // SECOND - 1000, s.value) for _, s in found]


@pytest.mark.parametrize(
    ("readings", "options", "spans"),
    [
        ([(n, 7 + 10 * n) for n in range(11)], {}, [(0, 5, 3600), (5, 10, 3600)]),
        ([(0, 7), (10, 107)], {"ratio": 40}, [(0, 10, 144_000)]),
        # Whole watt-hours: one step in five seconds would be a spike of 720 W.
        ([(n, 7 + n // 36) for n in range(41)], {"scaler": 0}, [(0, 40, 90)]),
        ([(60 * n, 10**4 * (5 + n // 30)) for n in range(61)], {"locked": True}, [(0, 3600, 2000)]),
        ([(0, 507), (10, 7), (20, 107)], {}, [(0, 10, 0), (10, 20, 3600)]),
        ([(0, 7), (10, 10**9), (20, 10**9 + 100)], {}, [(10, 20, 3600)]),
        ([(0, 7), (DAY_S, 10**5)], {}, []),
        ([(0, 7), (10, 107)], {"status": FNN_MARK | FATAL_FAULT}, []),
    ],
    ids=["fine", "ratio", "coarse", "locked", "backwards", "jump", "outage", "fault"],
)
def test_power_from_registers(readings, options, spans):
    assert sampled(readings, **options) == spans
