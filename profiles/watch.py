"""Cuts the time under a limit into intervals, and gives a verdict on each (UC 10)."""

from dataclasses import dataclass

from profiles.meter_status import status_fault
from profiles.schema.profile_pb2 import Monitoring
from profiles.schema.verdict_pb2 import Measurement, Reading
from profiles.times import SECOND, Micros
from profiles.verdict import (
    WHOLE_KWH,
    Doubt,
    Outcome,
    duration,
    is_whole_kwh,
    judge,
    ran_backwards,
    shown_scaler,
)

_SHORTEST_INTERVAL = 5 * SECOND
# How far the seconds index and the gateway's clock may drift apart within an interval: telegrams
# arrive with some delay, and cheap crystals are off by less than one part in a hundred.
_SKEW, _DRIFT = 5 * SECOND, 100
# No register of a low-voltage meter rises this fast; such a number is damage, not a measurement.
_IMPLAUSIBLE_W = 2**53
# A meter that signs at all does so at least once a minute for each direction, and then takes half
# a minute to hand the reading over.
_SIGNING_PATIENCE = 120 * SECOND


@dataclass(frozen=True)
class Terms:
    """What an interval is judged under. When any of it changes, a new interval starts."""

    profile_id: str
    monitoring: Monitoring
    meter_id: str
    transformer_ratio: int = 1
    netting: bool = False
    # No interval spans a change of the device's user.
    operator: str = ""

    @property
    def interval(self) -> Micros:
        return self.monitoring.interval_s * SECOND

    @property
    def longest_interval(self) -> Micros:
        return max(self.monitoring.max_interval_s * SECOND, self.interval)


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    doubt: Doubt | None
    # Time-weighted, without the tolerance.
    limit_w: int
    mean_power_w: int | None
    measurement: Measurement


class Watch:
    """Follows one channel. Calls come in the order of time, and each may yield a verdict."""

    def __init__(self) -> None:
        self._terms: Terms | None = None
        # The bounds since the interval began, each with its start.
        self._bounds: list[tuple[Micros, int]] = []
        # From when on nothing has been judged; in the future during a grace period.
        self._since: Micros = 0
        self._first: Reading | None = None
        self._last: Reading | None = None
        self._doubt: Doubt | None = None
        self._finest = 0
        self._judged = False
        self._silent = False
        self._heard_at: Micros | None = None
        # When the last signed reading was taken, or the wait for the first one began.
        self._signed_at: Micros = 0
        self._cadence: Micros = 0

    @property
    def terms(self) -> Terms | None:
        return self._terms

    def bound_changed(
        self, now: Micros, power_w: int | None, terms: Terms | None
    ) -> Verdict | None:
        """`power_w` is None when unlimited, `terms` when nobody asked for monitoring."""
        if power_w is None:
            terms = None
        tighter = power_w is not None and (not self._bounds or power_w < self._bounds[-1][1])
        grace = terms.monitoring.grace_s * SECOND if terms and tighter else 0
        verdict = None
        if grace or terms != self._terms or terms is None:
            verdict = self._close(now)
            self._begin(max(now + grace, self._since), None)
            self._terms, self._bounds, self._judged, self._silent = terms, [], False, False
        if power_w is not None:
            self._bounds.append((now, power_w))
        return verdict

    def reading(
        self, reading: Reading, *, clock_trusted: bool = True, signed_too: bool = False
    ) -> Verdict | None:
        """`signed_too` says that signed readings are to come, perhaps half a minute late. Intervals
        then start and end on those; this one only shows that the meter is alive and well."""
        if self._heard_at is not None and reading.time > self._heard_at:
            self._cadence = reading.time - self._heard_at
        self._heard_at = max(reading.time, self._heard_at or 0)
        terms, first, last = self._terms, self._first, self._last
        if terms is None or reading.time < (last.time if last else self._since):
            return None
        self._silent = False
        if reading.HasField("signed"):
            self._signed_at = reading.time
        elif signed_too and reading.time - self._signed_at < _SIGNING_PATIENCE:
            if first:
                self._doubt = self._doubt or _doubt_about(reading, clock_trusted)
            return None
        if (
            first is None
            or last is None
            or (self._finest >= WHOLE_KWH and _gained_digits(last, reading))
        ):
            verdict = None
            if first and reading.time - first.time >= terms.interval:
                self._last, self._judged = reading, True
                self._doubt = self._doubt or Doubt.TOO_COARSE
                verdict = self._verdict(terms, reading.time)
            self._begin(reading.time, reading)
            self._doubt = _doubt_about(reading, clock_trusted)
            return verdict
        self._last, self._finest = reading, min(self._finest, shown_scaler(reading))
        # A netting register may fall, but not by losing its digits when the PIN lock returns.
        if ran_backwards(last, reading) and (not terms.netting or _gained_digits(reading, last)):
            self._doubt = self._doubt or Doubt.RAN_BACKWARDS
        self._doubt = self._doubt or _doubt_about(reading, clock_trusted)
        measured, elapsed = duration(first, reading), reading.time - first.time
        if measured < 0 or abs(measured - elapsed) > _SKEW + elapsed // _DRIFT:
            self._doubt = self._doubt or Doubt.CLOCK
        span = max(measured, elapsed) if self._doubt else measured
        if span < terms.interval:
            return None
        verdict = self._verdict(terms, reading.time)
        if verdict.doubt is Doubt.TOO_COARSE and span < terms.longest_interval:
            return None
        self._begin(reading.time, reading)
        self._doubt = _doubt_about(reading, clock_trusted)
        self._judged = True
        return verdict

    def index_jumped(self) -> None:
        """A jump of a few seconds would pass for delay here, and still bend a short interval."""
        if self._first:
            self._doubt = self._doubt or Doubt.CLOCK

    def clock_stepped(self, now: Micros) -> Verdict | None:
        """Times from before the step cannot be compared with those after it."""
        verdict = None
        if self._terms and self._first and self._last:
            self._doubt = Doubt.CLOCK
            verdict = self._verdict(self._terms, self._last.time)
        # A grace period goes on for as long as it had left, at most.
        left = self._since - (self._heard_at or now)
        grace = self._terms.monitoring.grace_s * SECOND if self._terms else 0
        self._begin(now + max(min(left, grace), 0), None)
        self._bounds = [(now, power_w) for _, power_w in self._bounds[-1:]]
        self._heard_at = None
        return verdict

    @property
    def deadline(self) -> Micros | None:
        """When to call `readings_missing` if no reading has come."""
        if self._terms is None:
            return None
        longest = self._terms.longest_interval
        # A slow meter is not a silent one, and one outage is not recorded every minute.
        slow = longest if self._silent else min(3 * self._cadence, longest)
        return max(self._heard_at or 0, self._since) + max(2 * self._terms.interval, slow)

    def readings_missing(self, now: Micros) -> Verdict | None:
        deadline = self.deadline
        if self._terms is None or deadline is None or now < deadline:
            return None
        self._doubt = Doubt.READINGS_MISSING
        verdict = self._verdict(self._terms, now)
        self._begin(now, None)
        self._judged = self._silent = True
        return verdict

    def _begin(self, time: Micros, reading: Reading | None) -> None:
        self._since, self._first, self._last, self._doubt = time, reading, reading, None
        if reading is None:
            self._signed_at = time
        else:
            self._finest = shown_scaler(reading)
        # A late reading may be from before the latest bound.
        while len(self._bounds) > 1 and self._bounds[1][0] <= time:
            del self._bounds[0]

    def _close(self, now: Micros) -> Verdict | None:
        """The verdict on what is left when a limit ends."""
        if self._terms is None or now - self._since < _SHORTEST_INTERVAL:
            return None
        if self._first and self._last and duration(self._first, self._last) >= _SHORTEST_INTERVAL:
            verdict = self._verdict(self._terms, self._last.time)
            # A stump that is merely too short says nothing after a full interval has spoken.
            is_stump = self._judged and now - self._since < self._terms.interval
            return None if is_stump and verdict.doubt is Doubt.TOO_COARSE else verdict
        if self._judged and not self._silent:
            return None
        self._doubt = self._doubt or Doubt.READINGS_MISSING
        return self._verdict(self._terms, now)

    def _verdict(self, terms: Terms, until: Micros) -> Verdict:
        monitoring = terms.monitoring
        limit_w = self._weighted_bound(until)
        tolerance_w = max(limit_w * monitoring.tolerance_percent / 100, monitoring.tolerance_w)
        measurement = Measurement(
            until=until,
            first=self._first,
            last=self._last,
            transformer_ratio=terms.transformer_ratio,
            netting=terms.netting or None,
            finest_scaler=self._finest if self._first else None,
            dedicated=monitoring.dedicated,
            allowed_w=int(limit_w + tolerance_w),
            signed=all(each and each.HasField("signed") for each in (self._first, self._last)),
        )
        setattr(measurement, "from", self._since)  # A keyword in Python.
        outcome, doubt, mean = (
            (Outcome.UNVERIFIABLE, self._doubt, None) if self._doubt else judge(measurement)
        )
        if mean and mean.max_w >= _IMPLAUSIBLE_W:
            outcome, doubt, mean = Outcome.UNVERIFIABLE, Doubt.TOO_COARSE, None
        if mean:
            measurement.mean_power_min_w, measurement.mean_power_max_w = mean.min_w, mean.max_w
        mean_w = mean.w if mean else None
        return Verdict(outcome, doubt, round(limit_w), mean_w, measurement)

    def _weighted_bound(self, until: Micros) -> float:
        ends = [start for start, _ in self._bounds[1:]] + [until]
        weights = [
            (max(min(end, until) - max(start, self._since), 0), power_w)
            for (start, power_w), end in zip(self._bounds, ends, strict=True)
        ]
        total = sum(weight for weight, _ in weights)
        if not total:
            return self._bounds[-1][1]
        return sum(weight * power_w for weight, power_w in weights) / total


def _doubt_about(reading: Reading, clock_trusted: bool) -> Doubt | None:
    if reading.HasField("status") and status_fault(reading.status):
        return Doubt.STATUS_WORD
    return None if clock_trusted else Doubt.CLOCK


def _gained_digits(last: Reading, reading: Reading) -> bool:
    """A meter whose PIN is entered starts to show digits that it had cut off: that is no draw."""
    return is_whole_kwh(last) and not is_whole_kwh(reading) and not ran_backwards(last, reading)
