"""Relay banks and point lists, as smgw.toml names them."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from os.path import realpath

from han.links.relay.bank import GpioWiring, ModbusWiring, Wiring
from han.links.relay.coding import CONTACTS
from profiles.mapping import ID_PATTERN
from profiles.refusal import Refusal
from profiles.schema.point_list_pb2 import PointList
from smgw.toml_table import Table

# Modbus writes no more coils in one request.
_WIDEST_SPAN = 1968


@dataclass(frozen=True)
class Hardware:
    banks: Mapping[str, Wiring]
    point_lists: Mapping[str, PointList]


def read_hardware(root: Table) -> Hardware:
    relays, lists = root.table("relays"), root.table("point_lists")
    for table in (relays, lists):
        for name in table:
            if not ID_PATTERN.fullmatch(name):
                raise table.error(name, "a name is up to 64 letters, digits, '.', '_' or '-'")
    banks = {name: _bank(relays.table(name)) for name in relays}
    _refuse_shared_numbers(relays, banks)
    return Hardware(banks, {name: _point_list(lists, name) for name in lists})


def _point_list(table: Table, name: str) -> PointList:
    from han.links.iec101 import point_list

    if name in point_list.shipped_names():
        raise table.error(name, "a shipped list has this name; choose another")
    path = table.path(name)
    try:
        return point_list.parse(path.read_bytes())
    except OSError as error:
        raise table.error(name, f"{path}: {error.strerror}") from None
    except Refusal as refusal:
        raise table.error(name, f"{path}: {refusal}") from None


def _bank(table: Table) -> Wiring:
    is_gpio = "gpio_chip" in table
    if is_gpio == ("modbus_host" in table):
        raise table.error("modbus_host", "a bank has either this or gpio_chip")
    key, library, extra = (
        ("gpio_chip", "gpiod", "gpio") if is_gpio else ("modbus_host", "pymodbus", "modbus")
    )
    if find_spec(library) is None:
        raise table.error(key, f"needs {library}; install smgw with its extra [{extra}]")
    outputs = _numbers(table, "outputs", CONTACTS)
    if not outputs:
        raise table.error("outputs", "is required, such as { S1 = 0, S2 = 1 }")
    feedback = _numbers(table, "feedback", tuple(outputs))
    flags = _contacts(table, "unused", tuple(outputs))
    unused = {contact: flags.flag(contact, False) for contact in flags}
    if is_gpio:
        return GpioWiring(
            chip=str(table.path("gpio_chip")),
            active_low=table.flag("active_low", False),
            feedback_active_low=table.flag("feedback_active_low", False),
            outputs=outputs,
            feedback=feedback,
            unused=unused,
        )
    return ModbusWiring(
        host=table.text("modbus_host"),
        port=table.integer("modbus_port", 1, 65535, 502),
        unit=table.integer("modbus_unit", 0, 255, 1),
        outputs=outputs,
        feedback=feedback,
        unused=unused,
    )


def _contacts(bank: Table, key: str, known: tuple[str, ...]) -> Table:
    table = bank.table(key)
    for contact in table:
        if contact not in known:
            raise table.error(contact, f"is not one of the contacts {', '.join(known)}")
    return table


def _numbers(bank: Table, key: str, known: tuple[str, ...]) -> dict[str, int]:
    table = _contacts(bank, key, known)
    numbers = {contact: table.integer(contact, 0, 65535) for contact in table}
    if numbers and max(numbers.values()) - min(numbers.values()) >= _WIDEST_SPAN:
        raise bank.error(key, f"must lie within {_WIDEST_SPAN} of each other")
    return numbers


def _refuse_shared_numbers(relays: Table, banks: Mapping[str, Wiring]) -> None:
    users: dict[object, str] = {}
    for name, bank in banks.items():
        for key, numbers in (("outputs", bank.outputs), ("feedback", bank.feedback)):
            # Coils and discrete inputs are numbered apart; a chip's lines are not.
            place = (
                realpath(bank.chip)
                if isinstance(bank, GpioWiring)
                else (bank.host, bank.port, bank.unit, key)
            )
            for contact, number in numbers.items():
                user = f"{name}.{key}.{contact}"
                if (first := users.setdefault((place, number), user)) != user:
                    raise relays.table(name).error(key, f"{number} is already {first}")
