"""What every link is given, and what it reports."""

from dataclasses import dataclass
from typing import Protocol

from audit.schema.record_pb2 import Basis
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


class LinkHost(Protocol):
    """The gateway, as the link to one device sees it. No call blocks or raises."""

    def now(self) -> Micros: ...

    def answered(
        self, order: Order, *, accepted: bool, basis: Basis, sent_w: int | None, reason: str = ""
    ) -> None:
        """The device's answer to one value. `sent_w` is what really went out."""

    def unanswered(self, order: Order, reason: str) -> None:
        """The protocol's own deadline for an answer has passed."""

    def alive(self) -> None:
        """A sign of life from the device."""

    def lost(self, cause: str) -> None:
        """The device is out of reach."""

    def fault(self, cause: str) -> None:
        """Something went wrong that the link recovers from. Repeats are recorded once."""


class Link(Protocol):
    async def run(self) -> None:
        """Keeps the link up, reconnecting as needed, until cancelled."""

    def drive(self, order: Order) -> None:
        """Called for both directions before `run`, and then at every change."""

    def describe(self) -> JsonObject:
        """The link's state and the device's own values, for the GWA and the portal."""
