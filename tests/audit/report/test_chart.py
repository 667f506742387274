from datetime import date, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from audit.report.chart import draw
from audit.report.spans import MOST_SPANS, Finding, Series, Span, Track, lowest, mean
from audit.report.wording import DAY, HOUR, MINUTE, Wording
from profiles.times import SECOND

SAY = Wording("en", ZoneInfo("Europe/Berlin"))
START = SAY.midnight(date(2027, 1, 1))


def test_limit_and_power_stand_where_they_belong():
    series = Series(
        limit=[Span(START + 6 * HOUR, START + 12 * HOUR, 4000)],
        power=[Span(START, START + 6 * HOUR, 9000), Span(START + 6 * HOUR, START + DAY, 3000)],
    )
    chart = draw(series, START, START + DAY, SAY)
    assert (chart.levels[-1].label, chart.levels[-1].at) == ("10 kW", 0)
    assert chart.limit == "M250 600V600H500"
    assert chart.power == "M0 100V100H250V700H1000"


def test_a_gap_in_the_readings_is_a_gap_in_the_line():
    power = [Span(START, START + HOUR, 500), Span(START + 2 * HOUR, START + 3 * HOUR, 500)]
    assert draw(Series(power=power), START, START + DAY, SAY).power.count("M") == 2


def test_one_minutes_breach_shows_in_a_month():
    findings = [Finding.EXCEEDED if n == 20_000 else Finding.KEPT for n in range(40_000)]
    verdicts = [
        Span(START + n * MINUTE, START + (n + 1) * MINUTE, f) for n, f in enumerate(findings)
    ]
    marks = draw(Series(verdicts=verdicts), START, START + 31 * DAY, SAY).verdicts
    assert [mark.kind for mark in marks] == ["kept", "kept", "exceeded"]


@pytest.mark.parametrize("day", [date(2027, 3, 28), date(2027, 10, 31), date(2027, 6, 1)])
def test_a_day_has_the_same_labels_when_the_clocks_change(day):
    chart = draw(Series(), SAY.midnight(day), SAY.midnight(day + timedelta(days=1)), SAY)
    assert [tick.label for tick in chart.times] == [f"{hour:02}:00" for hour in range(0, 24, 4)]


def test_a_short_limit_does_not_spread_over_a_long_one():
    track = Track(lowest, MINUTE, [Span(0, SECOND, 0), Span(SECOND, HOUR, 4200)])
    assert track.spans == [Span(0, MINUTE, 0), Span(MINUTE, HOUR, 4200)]


def test_means_keep_the_energy():
    spans = [Span(0, 100 * SECOND, 3000), Span(100 * SECOND, 300 * SECOND, 0)]
    assert Track(mean, 5 * MINUTE, spans).spans == [Span(0, 5 * MINUTE, 1000)]


@settings(max_examples=8)
@given(
    st.lists(st.tuples(st.integers(0, 99), st.integers(1, 10**4), st.integers(0, 9)), min_size=1)
)
def test_a_track_stays_small_and_in_order_and_hides_no_low_value(pattern):
    at, track, spans = 0, Track(lowest), []
    for gap, length, value in (pattern * 1000)[:1000]:
        spans.append(Span(at + gap * SECOND, at := at + (gap + length) * SECOND, value))
        track.add(spans[-1])
    assert len(track.spans) <= MOST_SPANS
    assert all(a.start < a.end <= b.start for a, b in pairwise(track.spans))
    for span in spans[::97]:
        (covering,) = (each for each in track.spans if each.start <= span.start < each.end)
        assert covering.value <= span.value
