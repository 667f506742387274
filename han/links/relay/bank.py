"""Up to four relays: how they are wired, and what any hardware for them must offer."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from han.links.relay.coding import Move, Position


class Unreachable(Exception):
    pass


class Rejected(Exception):
    """The hardware answered with an error."""


class Bank(Protocol):
    """Its calls raise Unreachable or Rejected, with a text for the record."""

    async def write(self, move: Move) -> None:
        """Switches these contacts in one operation, and leaves the others."""

    async def driven(self) -> Position | None:
        """What the outputs are set to, if that can be known."""

    async def read_back(self, contacts: Position) -> Position | None:
        """Which of these the hardware reports as on. None if it cannot report on all."""

    def close(self) -> None: ...


@dataclass(frozen=True, kw_only=True)
class _Contacts:
    # The line or coil of each contact, and the input that its auxiliary contact is wired to.
    outputs: Mapping[str, int]
    feedback: Mapping[str, int] = field(default_factory=dict)
    # STB_0532: whether a contact is on while no plant uses it. Others are left as they are.
    unused: Mapping[str, bool] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class GpioWiring(_Contacts):
    chip: str
    active_low: bool = False
    feedback_active_low: bool = False

    def open(self) -> Bank:
        from han.links.relay.gpio import GpioBank

        return GpioBank(self)


@dataclass(frozen=True, kw_only=True)
class ModbusWiring(_Contacts):
    host: str
    port: int
    unit: int = 1

    def open(self) -> Bank:
        from han.links.relay.modbus import ModbusBank

        return ModbusBank(self)


# `open` imports the hardware's library, which is an extra, and touches no hardware yet.
Wiring = GpioWiring | ModbusWiring
