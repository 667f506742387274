"""What the portal needs to know. Each answer holds only what is the asking user's."""

from collections.abc import AsyncGenerator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from audit.checkpoint import Checkpoint
from audit.query import Query
from audit.report.spans import Series
from audit.schema.record_pb2 import Record
from profiles.ranking import Channel
from profiles.schema.profile_pb2 import Direction
from profiles.strict_json import JsonObject
from profiles.times import Micros


@dataclass(frozen=True)
class Order:
    partner_id: str
    below_minimum_reason: str
    extra: Mapping[str, str]
    # One of: none, delivered, overdue, confirmed, refused.
    answer: str
    refusal: Record | None


class Step(NamedTuple):
    """The bound from a time on."""

    at: Micros
    # None: unlimited.
    power_w: int | None
    is_setpoint: bool = False
    # None also for an order from before the device was this user's.
    order: Order | None = None


@dataclass(frozen=True)
class ChannelState:
    channel: Channel
    present: Step
    # When it is unlimited again. None: not foreseen.
    until: Micros | None
    planned: Sequence[Step]
    # The latest on the order that is in force.
    verdict: Record | None
    was_ever_limited: bool


@dataclass(frozen=True)
class DeviceState:
    cls_id: str
    # As `GET /v1/devices/{cls_id}` shows it.
    description: JsonObject
    channels: Sequence[ChannelState]
    # What its meter measures just now.
    power_w: Mapping[Direction, int]

    @property
    def limited(self) -> list[ChannelState]:
        return [each for each in self.channels if each.present.power_w is not None]


class EebusIdentity(NamedTuple):
    ski: bytes
    qr_text: str


class Household(Protocol):
    def now(self) -> Micros: ...

    def is_clock_trusted(self) -> bool: ...

    def last_change(self, user: str) -> int:
        """A number that changes with each record of this user's."""

    def devices(self, user: str) -> list[DeviceState]: ...

    def meters(self, user: str) -> list[JsonObject]:
        """As `GET /v1/meters` lists them, with their `transformer_ratio`."""

    def tariffs(self, user: str) -> list[JsonObject]:
        """As `GET /v1/tariff` lists them."""

    def series(self, user: str, channel: Channel, start: Micros, end: Micros) -> Series: ...

    def records(self, query: Query) -> AsyncGenerator[list[Record], None]: ...

    def checkpoint(self) -> Checkpoint: ...

    def pruned_before(self) -> Micros | None: ...

    def evidence_certificates(self) -> bytes: ...

    def eebus(self) -> EebusIdentity: ...
