"""Scenario 1 of LPC and LPP, for the guard: keeps the device at one direction's limit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from han.links.eebus import fields
from han.links.eebus.fields import Fields
from han.links.eebus.spine import values
from han.links.eebus.spine.client import Copy
from han.links.eebus.spine.datagram import Error, Result
from han.links.eebus.spine.tables import LIMITS, find, first
from han.links.eebus.timers import Timers
from han.links.eebus.usecases.names import Limitation
from han.links.eebus.usecases.writer import RESULT_TIMEOUT_S, Writer, retry_backoff

# Beyond this a limit goes out with no end, since peers' durations overflow after some years.
_LONGEST_DURATION_S = 365 * 86_400
# A notify can lag behind the result that it belongs to, and a duration ends by the device's clock.
_SETTLING_S = 5
# A limit that has stood this long was really taken, and the next retry is a quick one again.
_HELD_S = 300


@dataclass(frozen=True, eq=False)
class Limit:
    # None: released.
    power_w: int | None
    # Seconds since 1970. None: no end.
    until: float | None = None
    # The caller's own, to know the limit by when it is answered.
    origin: object = None


class LimitEvents(Protocol):
    def answered(self, limit: Limit, refusal: str | None) -> None:
        """The device's result for a write: None if it accepted."""

    def unanswered(self, limit: Limit, reason: str) -> None: ...

    def undeliverable(self, limit: Limit, reason: str) -> None:
        """The device has nowhere to write it."""

    def forgot(self, cause: str) -> None:
        """The device no longer shows what it accepted."""


@dataclass(frozen=True)
class LimitTarget:
    writer: Writer
    descriptions: Copy
    limits: Copy


class LimitControl:
    def __init__(
        self,
        kind: Limitation,
        sign: int,
        events: LimitEvents,
        timers: Timers,
        wall_clock: Callable[[], float],
    ) -> None:
        self.kind = kind
        self._sign = sign
        self._events = events
        self._timers = timers
        self._wall_clock = wall_clock
        self._backoff = retry_backoff()
        self._target: LimitTarget | None = None
        self._missing = ""
        self._limit: Limit | None = None
        self._due = False
        self._writes = 0
        self._may_delete = True
        self._reported: tuple[Limit, str] | None = None
        # The version of the device's list that is known to agree with the accepted limit.
        self._checked: int | None = None
        # The wall clock's lead over the monotonic one when the latest duration was worked out.
        self._lead_s: float | None = None

    def aim(self, target: LimitTarget | None, missing: str = "") -> None:
        """`missing` says why there is no target. With neither, that is not known yet."""
        self._target, self._missing = target, missing
        self.repeat()

    def set(self, limit: Limit) -> None:
        self._limit = limit
        self._backoff.reset()
        self.repeat()

    def repeat(self) -> None:
        self._due, self._checked, self._lead_s = True, None, None
        self._timers.stop(self)

    @property
    def problem(self) -> str:
        if self._target and self._target.descriptions.settled and self._limit_id() is None:
            return f"the device offers {self.kind.short} but describes no single active power limit"
        return self._missing

    @property
    def waiting(self) -> bool:
        """A write is to come, or has only just gone out."""
        if self._target is None or self._limit is None or self.problem:
            return False
        return self._due or self._target.writer.busy

    @property
    def shown(self) -> Fields:
        """The device's own entry for this limit."""
        limit_id = self._limit_id()
        if self._target is None or limit_id is None:
            return {}
        return first(self._target.limits.rows, limitId=limit_id)

    def step(self, *, heard: bool, patient: bool) -> None:
        """While `patient`, a write waits until our heartbeat is heard and the limits are read."""
        limit, target, limit_id = self._limit, self._target, self._limit_id()
        if limit is None:
            return
        if self._lead_s is not None and abs(self._clock_lead_s() - self._lead_s) > _SETTLING_S:
            # The clock has been stepped, so the device counts down to the wrong moment.
            self.repeat()
        if problem := self.problem:
            if limit.power_w is not None and self._reported != (limit, problem):
                self._reported = (limit, problem)
                self._events.undeliverable(limit, problem)
        elif target is None or limit_id is None:
            return
        elif self._due:
            if target.writer.ready() and (not patient or (heard and target.limits.settled)):
                self._write(target, limit_id, limit)
        elif self._checked not in (None, target.limits.version) and self not in self._timers:
            if self._deviates(limit):
                self._timers.start(self, _SETTLING_S, partial(self._check, limit))
            else:
                self._checked = target.limits.version

    def _limit_id(self) -> int | None:
        if self._target is None:
            return None
        found = find(self._target.descriptions.rows, **self.kind.description)
        found = find(found, limitCategory="obligation") or found
        return fields.integer(found[0], "limitId") if len(found) == 1 else None

    def _clock_lead_s(self) -> float:
        return self._wall_clock() - self._timers.now()

    def _shown_w(self) -> int:
        return abs(int(values.parse_scaled(self.shown, "value") or 0))

    def _write(self, target: LimitTarget, limit_id: int, limit: Limit) -> None:
        shown, active = self.shown, limit.power_w is not None
        row: Fields = {"limitId": limit_id, "isLimitActive": active}
        if active and limit.until is not None:
            # Rounded up and never zero: PT0S would end the limit at once.
            remaining_s = max(1, math.ceil(limit.until - self._wall_clock()))
            self._lead_s = self._clock_lead_s()
            if remaining_s <= _LONGEST_DURATION_S:
                row["timePeriod"] = {"endTime": values.duration(remaining_s)}
        # openeebus wants a value even in a release. The device's own is sure to be in its range.
        power_w = self._shown_w() if limit.power_w is None else limit.power_w
        row["value"] = values.scaled(self._sign * power_w)
        # A partial write keeps an earlier duration, whether or not the device shows it.
        stale = "timePeriod" in shown or (active and self._may_delete)
        delete = "timePeriod" if stale and "timePeriod" not in row else None
        self._due = False
        self._writes += 1
        done = partial(self._answered, target, limit, self._writes, bool(delete))
        target.writer.write(LIMITS.partial(row, delete), done)

    def _answered(
        self, target: LimitTarget, limit: Limit, write: int, deleted: bool, result: Result | None
    ) -> None:
        if result is None:
            self._events.unanswered(limit, f"no result within {RESULT_TIMEOUT_S} s")
        elif result.ok:
            self._events.answered(limit, None)
        else:
            refusal = target.writer.binding_refusal
            binding = f"; the binding was refused with {refusal}" if refusal else ""
            self._events.answered(limit, f"{result}{binding}")
            if deleted and result.error == Error.FILTER_COMBINATION_NOT_SUPPORTED:
                self._may_delete = False
        if write != self._writes or self._due:
            return
        if result and result.ok:
            self._checked = target.limits.version
            self._timers.start((self, "held"), _HELD_S, self._backoff.reset)
        else:
            self._retry()

    def _deviates(self, limit: Limit) -> bool:
        active = fields.flag(self.shown, "isLimitActive")
        if limit.power_w is None:
            return bool(active)
        if limit.until is not None and limit.until - self._wall_clock() < _SETTLING_S:
            return False
        # A device may round down to what it can do.
        return active is False or self._shown_w() > limit.power_w

    def _check(self, limit: Limit) -> None:
        if self._deviates(limit):
            self._events.forgot(
                f"the device no longer shows the {self.kind.short} limit it accepted"
            )
            self._retry()

    def _retry(self) -> None:
        self._checked = None
        self._timers.stop((self, "held"))
        self._timers.start(self, self._backoff.pause(), self.repeat)
