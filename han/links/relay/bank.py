"""Up to four relays, and what any hardware for them must offer."""

from collections.abc import Mapping
from typing import Protocol

from han.links.relay.coding import CONTACTS, Move, Position
from profiles.refusal import Invalid
from profiles.schema.link_hardware_pb2 import RelayBank

# Modbus writes no more in one request.
_MOST_COILS = 1968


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


def outputs(bank: RelayBank) -> Mapping[str, int]:
    return bank.gpio.lines if bank.HasField("gpio") else bank.modbus.coils


def check(bank: RelayBank) -> None:
    """Raises Invalid, naming a field of the bank."""
    kind = bank.WhichOneof("kind")
    if kind is None:
        raise Invalid("gpio: is required, or modbus")
    field = "gpio.lines" if kind == "gpio" else "modbus.coils"
    numbers, feedback = outputs(bank), getattr(bank, kind).feedback
    if not numbers or not set(numbers) <= set(CONTACTS):
        raise Invalid(f"{field}: must name one or more of {', '.join(CONTACTS)}")
    for name, contacts in ((f"{kind}.feedback", feedback), ("unused", bank.unused)):
        if strangers := sorted(set(contacts) - set(numbers)):
            raise Invalid(f"{name}: {strangers[0]} is not in {field}")
    groups = {field: [*numbers.values()], f"{kind}.feedback": [*feedback.values()]}
    if kind == "gpio":
        groups["gpio.feedback"] += numbers.values()
    for name, group in groups.items():
        if len(set(group)) < len(group):
            raise Invalid(f"{name}: a number is used twice")
        if kind == "modbus" and group and max(group) > min(65535, min(group) + _MOST_COILS - 1):
            raise Invalid(f"{name}: must be at most 65535, and within {_MOST_COILS} of each other")


def open_bank(bank: RelayBank) -> Bank:
    """Touches no hardware yet. Raises ImportError if its library, an extra, is not installed."""
    if bank.HasField("gpio"):
        from han.links.relay.gpio import GpioBank

        return GpioBank(bank.gpio)
    from han.links.relay.modbus import ModbusBank

    return ModbusBank(bank.modbus)
