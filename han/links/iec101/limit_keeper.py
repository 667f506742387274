"""Keeps the limit in force at one station, and sends it no more often than it must."""

import functools
import math

from han.links.iec101.exchange import SETTLE_S, Exchange
from han.links.iec101.plant import Plant, Step
from han.links.iec101.point_list import LIMIT
from han.links.link import LinkHost, Order, Outcome, Result

_MOST_OVERTAKEN = 16


class LimitKeeper:
    def __init__(self, plant: Plant, host: LinkHost) -> None:
        self._plant, self._host = plant, host
        self._order: Order | None = None
        # It stays after its outcome: a late answer is still an answer.
        self.latest: Exchange | None = None
        self._overtaken: list[Exchange] = []
        # Unless the station shows by then that it holds the limit, the limit is sent again.
        self._doubt_until = math.inf
        self._contradicted = False

    @property
    def exchanges(self) -> list[Exchange]:
        """Oldest first."""
        self._overtaken = [each for each in self._overtaken if each.is_sent and not each.outcome]
        return [*self._overtaken, self.latest] if self.latest else []

    def drive(self, order: Order, now: float) -> None:
        if self._order is None or not order.is_same_as(self._order):
            self._overtaken = self.exchanges[-_MOST_OVERTAKEN:]
            self._order = order
            self.send_again(now)

    def send_again(self, now: float) -> None:
        self._doubt_until, self._contradicted = math.inf, False
        if self._order:
            step = self._plant.step_for(self._order.power_w)
            report = functools.partial(self._report, self._order, step)
            self.latest = self._plant.exchange(LIMIT, step.percent, report, now)

    def station_started(self, now: float) -> None:
        # Its answers from now on cannot be to anything sent before.
        self._overtaken = []
        self.send_again(now)

    def doubt(self, now: float) -> bool:
        """Returns whether the station should now be asked what it holds."""
        if not (self.latest and self.latest.is_sent) or self._doubt_until < math.inf:
            return False
        self._doubt_until = now + SETTLE_S
        return True

    def compare(self, echo: float | None, now: float) -> bool:
        """Watches the echo of an accepted limit; None is one of bad quality. Returns as `doubt`."""
        if not self.latest or self.latest.result is not Result.ACCEPTED:
            return False
        self._contradicted = echo != self.latest.value
        if self._contradicted:
            return self.doubt(now)
        self._doubt_until = math.inf
        return False

    def tick(self, now: float) -> None:
        if now >= min(self._doubt_until, self._repeat_at()):
            if self._contradicted:
                self._host.forgot("the station no longer reports the set point that it accepted")
            self.send_again(now)

    def _repeat_at(self) -> float:
        latest, point_list = self.latest, self._plant.list
        if not latest or latest.sent_at is None or latest.result in (None, Result.ACCEPTED):
            return math.inf
        return latest.sent_at + (point_list.repeat_after_s or math.inf)

    def _report(self, order: Order, step: Step, outcome: Outcome) -> None:
        if outcome.result is Result.UNANSWERED:
            self._host.unanswered(order, outcome.reason)
            return
        accepted, reason = outcome.result is Result.ACCEPTED, outcome.reason
        if accepted and step.above_limit:
            accepted, reason = False, f"the limit is below the lowest step, {step.percent} %"
        self._host.answered(
            order, accepted=accepted, basis=outcome.basis, sent_w=step.power_w, reason=reason
        )
