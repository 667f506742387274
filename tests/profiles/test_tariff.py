import itertools
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from profiles import mapping
from profiles.refusal import Invalid
from profiles.schema.tariff_pb2 import Tariff
from profiles.stage_energy import RegisterReading, StageEnergy
from profiles.tariff import CountingTimes
from profiles.times import SECOND, format_time, parse_time, to_datetime

HOUR = 3600 * SECOND
QUARTER = HOUR // 4
THREE_STAGES = {"00:00": "NT", "06:00": "ST", "17:00": "HT", "21:00": "ST"}
CLOCK_CHANGES = ["2027-03-28", "2027-10-31"]


def counting(changes=None, **fields):
    if changes:
        fields["daily"] = [{"at": at, "stage": stage} for at, stage in changes.items()]
    return CountingTimes(mapping.from_json(Tariff, {"meter_id": "m", **fields}))


def changes_from(times, start, hours):
    spans = times.spans(parse_time(start), parse_time(start) + hours * HOUR)
    return [(format_time(since)[5:16], stage) for since, _, stage in spans]


def test_the_day_the_clocks_go_forward_has_a_short_night():
    assert changes_from(counting(THREE_STAGES), "2027-03-27T23:00:00Z", 24) == [
        ("03-27T23:00", "NT"),
        ("03-28T04:00", "ST"),
        ("03-28T15:00", "HT"),
        ("03-28T19:00", "ST"),
        ("03-28T22:00", "NT"),
    ]


def test_the_day_the_clocks_go_back_has_a_long_night():
    assert changes_from(counting(THREE_STAGES), "2027-10-30T22:00:00Z", 26) == [
        ("10-30T22:00", "NT"),
        ("10-31T05:00", "ST"),
        ("10-31T16:00", "HT"),
        ("10-31T20:00", "ST"),
        ("10-31T23:00", "NT"),
    ]


def test_a_change_in_the_skipped_hour_comes_at_three_and_one_in_the_repeated_hour_twice():
    times = counting({"00:00": "A", "02:30": "B"})
    assert changes_from(times, "2027-03-28T00:00:00Z", 4)[1:] == [("03-28T01:00", "B")]
    assert changes_from(times, "2027-10-31T00:00:00Z", 4)[1:] == [
        ("10-31T00:30", "B"),
        ("10-31T01:00", "A"),
        ("10-31T01:30", "B"),
    ]


@settings(max_examples=50)
@given(
    st.dictionaries(st.integers(0, 16) | st.integers(0, 95), st.sampled_from("ABC"), min_size=1),
    st.sampled_from([*CLOCK_CHANGES, "2027-12-31"]),
)
def test_spans_agree_with_a_glance_at_the_wall_clock_every_quarter_hour(by_quarter, day):
    times = counting({f"{q // 4:02}:{q % 4 * 15:02}": stage for q, stage in by_quarter.items()})

    def glance(moment):
        local = to_datetime(moment).astimezone(ZoneInfo("Europe/Berlin"))
        passed = [q for q in by_quarter if q <= local.hour * 4 + local.minute // 15]
        return by_quarter[max(passed or by_quarter)]

    start = parse_time(f"{day}T00:00:00Z") - 24 * HOUR
    moments = range(start, start + 72 * HOUR, QUARTER)
    expected = [(next(run), stage) for stage, run in itertools.groupby(moments, glance)]
    assert [(since, stage) for since, _, stage in times.spans(start, moments.stop)] == expected


def test_weekdays_and_months():
    peak = {"weekdays": [1, 2, 3, 4, 5], "months": [1, 2, 3, 10, 11, 12]}
    times = counting(
        daily=[{"at": "17:00", "stage": "HT", **peak}, {"at": "20:00", "stage": "ST", **peak}]
    )
    # From the last day of March to a Friday in October, and over the weekend.
    assert changes_from(times, "2027-03-31T12:00:00Z", 24 * 188) == [
        ("03-31T12:00", "ST"),
        ("03-31T15:00", "HT"),
        ("03-31T18:00", "ST"),
        ("10-01T15:00", "HT"),
        ("10-01T18:00", "ST"),
        ("10-04T15:00", "HT"),
        ("10-04T18:00", "ST"),
    ]


def test_dated_points_hold_within_their_validity_and_a_repeated_stage_is_no_change():
    points = [
        {"at": f"2027-01-01T0{hour}:00:00Z", "stage": stage} for hour, stage in enumerate("AABC", 1)
    ]
    times = counting(points=points, valid_until="2027-01-01T03:30:00Z")
    assert changes_from(times, "2027-01-01T00:00:00Z", 9) == [
        ("01-01T00:00", None),
        ("01-01T01:00", "A"),
        ("01-01T03:00", "B"),
        ("01-01T03:30", None),
    ]


def test_one_stage_for_ever_has_no_next_change():
    times = counting({"06:00": "ET"}, valid_until="9999-12-31T23:59:59Z")
    assert (times.stage_at(0), times.next_change(0)) == ("ET", None)


POINT = {"at": "2027-01-01T00:00:00Z", "stage": "A"}


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({}, "daily: give either"),
        ({"changes": THREE_STAGES, "points": [POINT]}, "daily: give either"),
        ({"changes": {"24:00": "A"}}, r"daily\[0\].at: '24:00' is not a time"),
        ({"changes": {"06:00Z": "A"}}, "is not a time"),
        ({"changes": {"06:00": "A", "06:00:00": "B"}}, r"daily\[1\].at: .* twice"),
        ({"daily": [{"at": "06:00", "stage": "A", "weekdays": [0]}]}, r"weekdays\[0\]"),
        ({"changes": {f"0{n // 60}:{n % 60:02}": f"S{n}" for n in range(63)}}, "63 stages"),
        ({"points": [POINT, POINT]}, r"points\[1\].at: must be later"),
        ({"points": [POINT], "valid_from": "2026-01-01T00:00:00Z"}, r"points\[0\].at"),
        ({"points": [POINT], "valid_until": POINT["at"]}, "valid_until: must be later"),
        ({"changes": THREE_STAGES, "valid_from": "9999-01-01T00:00:00Z"}, "valid_from: .* 9998"),
    ],
)
def test_a_bad_definition_is_refused_with_its_field(fields, cause):
    with pytest.raises(Invalid, match=cause):
        counting(**fields)


def counted(readings, times=None, ratio=1, netting=False):
    """Readings are (German time on a winter's day, Wh[, sound])."""
    energy = StageEnergy()
    for clock, wh, *sound in readings:
        reading = RegisterReading(parse_time(f"2027-01-11T{clock}+01:00"), Decimal(wh), *sound)
        energy.count(reading, times or counting(THREE_STAGES), ratio=ratio, netting=netting)
    return energy.by_stage, energy.unassigned


@pytest.mark.parametrize(("day", "night_h"), [(CLOCK_CHANGES[0], 5), (CLOCK_CHANGES[1], 7)])
def test_a_steady_kilowatt_over_a_day_on_which_the_clocks_change(day, night_h):
    times, energy = counting(THREE_STAGES), StageEnergy()
    midnight = parse_time(f"{day}T00:00:00+0{1 if night_h == 5 else 2}:00")
    for quarter in range(4 * (night_h + 18) + 1):
        reading = RegisterReading(midnight + quarter * QUARTER, Decimal(250 * quarter))
        energy.count(reading, times, ratio=1, netting=False)
    assert energy.by_stage == {"NT": night_h * 1000, "ST": 14_000, "HT": 4000}


def test_a_gap_within_a_stage_costs_nothing_but_one_across_a_change_is_unassigned():
    readings = [("01:00:00", "0.1"), ("05:00:00", "0.3"), ("07:00:00", "10.3"), ("08:00:00", 11)]
    assert counted(readings, ratio=40) == ({"NT": 8, "ST": 28}, 400)


def test_the_same_stage_at_both_ends_is_not_enough():
    assert counted([("16:00:00", 0), ("22:00:00", 50)]) == ({}, 50)


def test_a_reading_close_to_the_change_stands_for_it():
    readings = [("05:45:00", 0), ("06:00:20", 100), ("16:59:40", 300), ("17:15:00", 600)]
    assert counted(readings) == ({"NT": 100, "ST": 200, "HT": 300}, 0)


def test_energy_on_either_side_of_a_doubtful_reading_is_unassigned():
    readings = [("01:00:00", 0), ("01:01:00", 1, False), ("01:02:00", 3), ("01:03:00", 7)]
    assert counted(readings) == ({"NT": 4}, 3)


def test_a_register_that_drops_and_returns_is_no_consumption_unless_it_nets():
    readings = [("01:00:00", 9000), ("01:01:00", 0), ("01:02:00", 9002), ("01:03:00", 9003)]
    assert counted(readings) == ({"NT": 1}, 2)
    assert counted(readings[:2], netting=True) == ({"NT": -9000}, 0)


def test_energy_outside_the_validity_is_not_counted():
    times = counting(
        THREE_STAGES, valid_from="2027-01-11T02:00:00+01:00", valid_until="2027-01-11T02:00:00Z"
    )
    readings = [(f"0{hour}:00:00", 10**hour) for hour in range(1, 5)]
    assert counted(readings, times) == ({"NT": 900}, 0)


@given(st.lists(st.tuples(st.integers(0, 10**7), st.integers(0, 10**9), st.booleans()), min_size=1))
def test_whatever_the_readings_the_registers_add_up_to_the_meters(readings):
    times, energy = counting(THREE_STAGES), StageEnergy()
    for seconds, wh, sound in readings:
        reading = RegisterReading(seconds * SECOND, Decimal(wh), sound)
        energy.count(reading, times, ratio=1, netting=False)
    assert energy.total == readings[-1][1] - readings[0][1]
    assert all(wh >= 0 for wh in energy.by_stage.values())
