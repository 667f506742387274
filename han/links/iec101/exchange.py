"""A command that awaits its answer, and the rules by which an answer counts.

A command is accepted when the station has confirmed it and has echoed its value, in either order.
The protocol gives commands no ids, so answers are matched by point and value, oldest first.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from audit.schema.record_pb2 import DEVICE_RESULT, ECHO
from han.links.iec101.asdu import as_shown
from han.links.link import Outcome, Result

# A differing answer may be a late one to an earlier command. The right one has this long to follow.
SETTLE_S = 2.0


@dataclass(eq=False)
class Exchange:
    name: str
    value: float
    has_echo: bool
    answer_within_s: float
    queued_at: float
    report: Callable[[Outcome], None]
    sent_at: float | None = None
    confirmed_at: float | None = None
    echoed: bool = False
    asked_for_echo: bool = False
    objection: Outcome | None = None
    objection_stands_at: float = math.inf
    outcome: Outcome | None = None

    @property
    def is_sent(self) -> bool:
        return self.sent_at is not None

    @property
    def result(self) -> Result | None:
        return self.outcome.result if self.outcome else None

    def confirm(self, now: float) -> None:
        self.confirmed_at = now
        if self.objection and self.objection.basis == DEVICE_RESULT:
            self.objection = None
        elif self.objection:
            self.objection_stands_at = now + SETTLE_S
        self._accept_if_whole()

    def echo(self) -> None:
        self.echoed = True
        if self.objection and self.objection.basis == ECHO:
            self.objection = None
        self._accept_if_whole()

    def object(self, objection: Outcome, stands_at: float) -> None:
        earlier = self.objection_stands_at if self.objection else math.inf
        self.objection, self.objection_stands_at = objection, min(earlier, stands_at)

    def wants_interrogation(self, now: float) -> bool:
        """True once, if the echo has not come by itself: a station need only report changes."""
        if self.outcome or self.asked_for_echo or self.confirmed_at is None:
            return False
        self.asked_for_echo = now >= self.confirmed_at + SETTLE_S
        return self.asked_for_echo

    def tick(self, now: float) -> None:
        if self.result in (Result.ACCEPTED, Result.REFUSED):
            return
        deadline = (self.queued_at if self.sent_at is None else self.sent_at) + self.answer_within_s
        if self.objection and now >= min(self.objection_stands_at, deadline):
            self.conclude(self.objection)
        elif now >= deadline and not self.outcome:
            self.conclude(Outcome(Result.UNANSWERED, reason=self._what_is_missing()))

    def conclude(self, outcome: Outcome) -> None:
        if outcome != self.outcome:
            self.outcome = outcome
            self.report(outcome)

    def _what_is_missing(self) -> str:
        if not self.is_sent:
            return "the command could not be sent to the station"
        if self.confirmed_at is None:
            return "the station did not confirm the command"
        return "the station confirmed the command, but sent no valid echo"

    def _accept_if_whole(self) -> None:
        if self.confirmed_at is not None and (self.echoed or not self.has_echo):
            self.conclude(Outcome(Result.ACCEPTED, ECHO if self.has_echo else DEVICE_RESULT))


def match_confirmation(
    awaiting: list[Exchange], value: float, refusal: str | None, now: float
) -> None:
    """`awaiting` are the commands sent to one point, oldest first."""
    unconfirmed = [
        each for each in awaiting if each.confirmed_at is None and each.result is not Result.REFUSED
    ]
    same = next((each for each in unconfirmed if each.value == value), None)
    if same and refusal:
        same.conclude(Outcome(Result.REFUSED, DEVICE_RESULT, refusal))
    elif same:
        same.confirm(now)
    elif unconfirmed:
        reason = refusal or _differs("confirmed", value, unconfirmed[-1])
        unconfirmed[-1].object(Outcome(Result.REFUSED, DEVICE_RESULT, reason), now + SETTLE_S)


def match_echo(awaiting: list[Exchange], value: float, is_change: bool, now: float) -> None:
    """`is_change`: the station reported it by itself, and was not just asked for its state."""
    if same := [each for each in awaiting if each.value == value]:
        next((each for each in same if not each.echoed), same[-1]).echo()
        return
    latest = awaiting[-1]
    is_confirmed = latest.confirmed_at is not None
    latest.echoed = False
    # A state that is merely still the old one has until the deadline to change.
    if is_change or is_confirmed:
        objection = Outcome(Result.REFUSED, ECHO, _differs("echoed", value, latest))
        latest.object(objection, now + SETTLE_S if is_change and is_confirmed else math.inf)


def _differs(verb: str, value: float, exchange: Exchange) -> str:
    return f"the station {verb} {as_shown(value)} instead of {as_shown(exchange.value)}"
