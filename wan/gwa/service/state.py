"""All that `smgw gwa serve` must remember. A method that returns has made its change durable."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from audit.checkpoint import Checkpoint
from profiles.times import Micros
from wan.gwa.service.order import Answer, Callback, Order


class StateError(Exception):
    """The state cannot be read or written right now."""


@dataclass(frozen=True)
class Alarm:
    time: Micros
    cause: str
    # The gateway's signed checkpoints that do not go together.
    held: str
    shown: str


@dataclass(frozen=True)
class Witnessed:
    checkpoints: Sequence[Checkpoint] = ()
    alarm: Alarm | None = None


@dataclass(frozen=True)
class Progress:
    order: Order
    # The commands that carry the order out, as the service wrote them down.
    plan: str | None = None
    answers: frozenset[Answer] = frozenset()


class State(Protocol):
    async def find_order(self, order: Order) -> Order | None:
        """The stored order for which the same partner used the same key."""

    async def add_order(self, order: Order) -> Order | None:
        """Stores it, unless `find_order` has one: then returns that."""

    async def open_orders(self) -> list[Progress]:
        """Oldest first."""

    async def save_plan(self, order: Order, plan: str) -> None: ...

    async def add_callbacks(self, order: Order, callbacks: Sequence[Callback], final: bool) -> None:
        """With `final`, closes the order in the same step."""

    async def due_callbacks(self, recipient_id: str, now: Micros, most: int) -> list[Callback]:
        """Counts an attempt for each. None is due while an earlier one for its order waits."""

    async def next_due(self, recipient_id: str) -> Micros | None: ...

    async def settle_callback(self, callback: Callback, retry_at: Micros | None) -> None:
        """Without `retry_at`, it is never due again."""

    async def forget_orders(self, before: Micros) -> None:
        """Only closed ones, with their callbacks."""

    async def witnessed(self) -> dict[str, Witnessed]: ...

    async def save_witnessed(self, gateway_id: str, witnessed: Witnessed) -> None: ...
