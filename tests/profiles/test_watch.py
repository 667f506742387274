from fractions import Fraction
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from profiles.schema.profile_pb2 import Monitoring
from profiles.schema.verdict_pb2 import Reading
from profiles.times import SECOND
from profiles.verdict import Doubt, Outcome, mean_power
from profiles.watch import Terms, Watch

KEPT, EXCEEDED, UNVERIFIABLE = Outcome
FATAL_ERROR = 0x20004


class Bench:
    """A meter with a known true energy, read once a second."""

    def __init__(
        self,
        *,
        scaler=-1,
        shows=None,
        start_wh=Fraction(12345678, 7),
        ratio=1,
        netting=False,
        **monitoring,
    ):
        monitoring = {"dedicated": True, "grace_s": 0} | monitoring
        self.terms = Terms("p", Monitoring(**monitoring), "meter", ratio, netting)
        self.scaler, self.shows = scaler, scaler if shows is None else shows
        self.watch, self.verdicts = Watch(), []
        self.second, self.index_offset, self.status = 1000, 0, 0x4
        self.energy = {self.second: Fraction(start_wh)}

    def keep(self, verdict):
        if verdict:
            self.verdicts.append(verdict)

    def limit(self, power_w):
        self.keep(self.watch.bound_changed(self.second * SECOND, power_w, self.terms))
        return self

    def draw(self, power_w, seconds, *, heard=True, trusted=True):
        for _ in range(seconds):
            self.second += 1
            energy = self.energy[self.second] = self.energy[self.second - 1] + Fraction(
                power_w, 3600
            )
            if heard:
                shown = energy // Fraction(10) ** self.shows * 10 ** (self.shows - self.scaler)
                reading = Reading(
                    time=self.second * SECOND,
                    value=shown,
                    scaler=self.scaler,
                    seconds_index=self.second + self.index_offset,
                    status=self.status,
                )
                self.keep(self.watch.reading(reading, clock_trusted=trusted))
            self.keep(self.watch.readings_missing(self.second * SECOND))
        return self

    @property
    def outcomes(self):
        return [verdict.doubt or verdict.outcome for verdict in self.verdicts]


def span(verdict):
    return getattr(verdict.measurement, "from") // SECOND, verdict.measurement.until // SECOND


def test_the_mean_is_a_range_from_resolution_and_one_second():
    first = Reading(value=151418091, scaler=-1, seconds_index=100)
    last = Reading(value=151418791, scaler=-1, seconds_index=160)
    # 70 Wh in 60 s; 69.9 Wh in 61 s; 70.1 Wh in 59 s.
    assert mean_power(first, last) == (4200, 4125, 4278)
    assert mean_power(first, last, 40) == (168000, 165009, 171092)


@pytest.mark.parametrize(
    ("power_w", "options", "outcome"),
    [
        (4200, {}, KEPT),
        (0, {}, KEPT),
        (7000, {}, EXCEEDED),
        (7000, {"dedicated": False}, Doubt.SHARED_METER),
        (4000, {"dedicated": False}, KEPT),
        (200, {"ratio": 40}, EXCEEDED),
        (-500, {}, Doubt.RAN_BACKWARDS),
        (-500, {"netting": True}, KEPT),
        (4600, {"tolerance_w": 600}, KEPT),
        (4600, {"tolerance_percent": 15}, KEPT),
        (4600, {}, EXCEEDED),
    ],
)
def test_one_interval(power_w, options, outcome):
    assert Bench(**options).limit(4200).draw(power_w, 61).outcomes == [outcome]


def test_a_range_that_straddles_the_limit_extends_the_interval():
    (verdict,) = Bench().limit(4200).draw(4380, 200).verdicts
    assert verdict.outcome is KEPT and span(verdict)[1] - span(verdict)[0] > 120
    (verdict,) = Bench(max_interval_s=100).limit(4200).draw(4410, 101).verdicts
    assert (verdict.doubt, span(verdict)) == (Doubt.TOO_COARSE, (1001, 1101))


def test_no_interval_spans_grace_or_unlimited_time():
    bench = Bench(grace_s=30).draw(11000, 10).limit(7000).draw(11000, 29).draw(6000, 71)
    bench.limit(4200).draw(7000, 29).draw(4000, 61).limit(None).draw(11000, 200)
    assert bench.outcomes == [KEPT] * 3
    assert [span(each) for each in bench.verdicts] == [(1040, 1100), (1100, 1110), (1140, 1200)]


def test_a_looser_limit_is_weighted_by_time():
    (verdict,) = Bench().limit(3000).draw(2900, 21).limit(6000).draw(5900, 40).verdicts
    assert (verdict.outcome, verdict.limit_w, verdict.measurement.allowed_w) == (KEPT, 5000, 5250)


def test_a_silent_meter_is_recorded_once_and_then_seldom():
    bench = Bench().limit(4200).draw(1000, 1000, heard=False)
    assert (bench.outcomes, span(bench.verdicts[0])) == ([Doubt.READINGS_MISSING], (1000, 1120))
    assert bench.draw(1000, 61).outcomes[1:] == [KEPT]


def test_a_slow_meter_is_not_a_silent_one():
    bench = Bench()
    for turn in range(6):
        bench.draw(1000, 299, heard=False).draw(1000, 1)
        if turn == 1:
            bench.limit(4200)
    assert bench.outcomes == [KEPT] * 3


def test_a_fault_in_any_reading_spoils_its_interval_only():
    bench = Bench().limit(4200).draw(1000, 30)
    bench.status = FATAL_ERROR
    bench.draw(1000, 1)
    bench.status = 0x4
    assert bench.draw(1000, 90).outcomes == [Doubt.STATUS_WORD, KEPT]


@pytest.mark.parametrize("jump", [-500, -30, 30, 100_000])
def test_a_seconds_index_that_jumps_gives_no_verdict(jump):
    bench = Bench().limit(4200).draw(6000, 40)
    bench.index_offset = jump
    assert bench.draw(6000, 90).outcomes == [Doubt.CLOCK, EXCEEDED]


def test_a_clock_that_is_not_trusted_gives_no_verdict():
    assert Bench().limit(4200).draw(1000, 61, trusted=False).outcomes == [Doubt.CLOCK]


def test_entering_the_pin_is_no_breach():
    bench = Bench(shows=3, start_wh=Fraction(5900)).limit(4200).draw(1000, 30)
    bench.shows = -1
    assert bench.draw(1000, 70).outcomes == [KEPT]


def test_readings_that_end_in_zero_by_chance_do_not_widen_the_range():
    (verdict,) = Bench(start_wh=Fraction(995, 10), interval_s=6).limit(4200).draw(1800, 7).verdicts
    assert (verdict.measurement.first.value, verdict.measurement.last.value) == (1000, 1030)
    assert verdict.measurement.mean_power_max_w == 2232


def test_a_netting_meter_that_locks_itself_has_not_kept_the_limit():
    bench = Bench(start_wh=Fraction(5500), netting=True).limit(4200).draw(9000, 30)
    bench.shows = 3
    assert bench.draw(9000, 31).outcomes == [Doubt.RAN_BACKWARDS]


def test_passing_a_whole_kwh_loses_no_interval():
    bench = Bench(scaler=2).limit(4200).draw(4600, 7200)
    spans = [span(each) for each in bench.verdicts]
    assert len(spans) >= 7 and all(after[0] - before[1] < 60 for before, after in pairwise(spans))


@settings(max_examples=150)
@given(
    digits=st.sampled_from([(-4, -4), (-1, -1), (0, 0), (3, 3), (-1, 3), (0, 3), (-1, 2)]),
    start_wh=st.fractions(0, 10**7, max_denominator=3600),
    limit_w=st.sampled_from([0, 4200, 11000]),
    draws=st.lists(st.tuples(st.integers(0, 40000), st.integers(1, 200)), min_size=1, max_size=5),
    interval_s=st.sampled_from([5, 60]),
)
def test_no_verdict_is_false_however_coarse_the_meter(digits, start_wh, limit_w, draws, interval_s):
    bench = Bench(
        scaler=digits[0], shows=digits[1], start_wh=start_wh, interval_s=interval_s
    ).limit(limit_w)
    for power_w, seconds in draws:
        bench.draw(power_w, seconds)
    for verdict in bench.limit(None).verdicts:
        if verdict.mean_power_w is not None:
            (start, end), measured = span(verdict), verdict.measurement
            true_w = (bench.energy[end] - bench.energy[start]) * 3600 / (end - start)
            assert measured.mean_power_min_w <= true_w <= measured.mean_power_max_w
            assert verdict.outcome is not (EXCEEDED if true_w <= measured.allowed_w else KEPT)
