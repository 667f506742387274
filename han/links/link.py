"""What every link is given, and what it reports."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Protocol, runtime_checkable

from audit.schema.record_pb2 import Basis
from profiles.schema.link_pb2 import LinkCommand
from profiles.schema.profile_pb2 import Direction
from profiles.strict_json import JsonObject
from profiles.times import Micros


@dataclass(frozen=True)
class Order:
    """The bound in force for one direction: the limit, or a set point below it."""

    direction: Direction
    # None: released.
    power_w: int | None
    # When the device may run unlimited if it hears nothing more. None: never.
    until: Micros | None = None
    # The profile behind this value.
    profile_id: str | None = None
    revision: int | None = None

    def is_same_as(self, other: "Order") -> bool:
        """The same value for the same reason, however long it now holds."""
        return replace(self, until=other.until) == other


class Result(Enum):
    ACCEPTED = auto()
    REFUSED = auto()
    UNANSWERED = auto()


@dataclass(frozen=True)
class Outcome:
    result: Result
    basis: Basis | None = None
    reason: str = ""


class LinkHost(Protocol):
    """The gateway, as the link to one device sees it. No call blocks or raises."""

    def now(self) -> Micros: ...

    def answered(
        self,
        order: Order,
        *,
        accepted: bool,
        basis: Basis | None,
        sent_w: int | None,
        reason: str = "",
    ) -> None:
        """The device's answer to one value. `sent_w` is what really went out.

        A refusal has no basis if the link could not even ask the device.
        """

    def unanswered(self, order: Order, reason: str) -> None:
        """The protocol's own deadline for an answer has passed."""

    def alive(self) -> None:
        """A sign of life from the device."""

    def lost(self, cause: str) -> None:
        """The device is out of reach."""

    def forgot(self, cause: str) -> None:
        """The device no longer holds what it accepted, so its next answer is news."""

    def fault(self, cause: str) -> None:
        """Something went wrong that the link recovers from. Repeats are recorded once."""


class Link(Protocol):
    async def run(self) -> None:
        """Keeps the link up, reconnecting as needed, until cancelled."""

    def drive(self, order: Order) -> None:
        """Called for both directions before `run`, and then at every change."""

    def probe(self, report: Callable[[Outcome], None]) -> None:
        """Asks the device, changing nothing, until there is an answer, and reports that once."""

    def describe(self) -> JsonObject:
        """The link's state and the device's own values, for the GWA and the portal."""


def refuse_direction(host: LinkHost, order: Order) -> None:
    """For a link that drives only the other direction."""
    if order.power_w is not None:
        reason = f"this link cannot limit {Direction.Name(order.direction).lower()}"
        host.answered(order, accepted=False, basis=None, sent_w=None, reason=reason)


@runtime_checkable
class TakesCommands(Protocol):
    """A link whose device knows commands besides the limit."""

    def check_command(self, command: LinkCommand) -> None:
        """Raises a Refusal if the device has no such command, or cannot be given it now."""

    def command(self, command: LinkCommand, report: Callable[[Outcome], None]) -> None:
        """Sends a checked command at most once, and reports on it exactly once."""
