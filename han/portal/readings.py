"""A meter's registers under names that a household knows."""

import re
from decimal import Decimal
from typing import NamedTuple

from audit.report.wording import Wording
from profiles.strict_json import JsonObject

# Groups C, D and E of a running electricity register.
_CODE = re.compile(r"1-\d+:(\d+)\.(\d+)\.(\d+)\*255")
_PHASE_VALUES = {1: "import_power", 2: "export_power", 11: "current", 12: "voltage", 16: "power"}
_TOTALS = {1: "import_power", 2: "export_power", 14: "frequency", 15: "power", 16: "power"}
_MAIN = ("power", "import", "export")


class Reading(NamedTuple):
    code: str
    # Empty where there is only the code.
    name: str
    value: str
    is_main: bool


def readings_of(meter: JsonObject, say: Wording) -> list[Reading]:
    found = []
    for value in meter["values"]:
        key, detail = _name(value["obis"])
        name = f"{say(f'reading.{key}')} {detail}".strip() if key else ""
        amount = _amount(value["value"], value["unit"] or "", say)
        code = value["obis"].removesuffix("*255")
        found.append(Reading(code, name, amount, key in _MAIN and not detail))
    return found


def _name(obis: str) -> tuple[str | None, str]:
    if (match := _CODE.fullmatch(obis)) is None:
        return None, ""
    quantity, kind, tariff = map(int, match.groups())
    if kind == 8 and quantity in (1, 2):
        return "import" if quantity == 1 else "export", f"T{tariff}" if tariff else ""
    if kind != 7 or tariff or quantity >= 80:
        return None, ""
    phase, quantity = divmod(quantity, 20)
    return (_PHASE_VALUES.get(quantity), f"L{phase}") if phase else (_TOTALS.get(quantity), "")


def energy(wh: Decimal, say: Wording) -> str:
    return f"{say.number(Decimal(int(wh) // 10).scaleb(-2))} kWh"


def _amount(value: Decimal, unit: str, say: Wording) -> str:
    if unit == "Wh":
        return energy(value, say)
    return say.power(round(value)) if unit == "W" else f"{say.number(value)} {unit}".strip()
