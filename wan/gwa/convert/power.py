"""Power as people write it: `4.2kW`, `4,2 kW`, `4.200 W`, `60 %`.

Every ValueError here is worded to follow the text that was given.
"""

import re
from dataclasses import dataclass
from decimal import Decimal

_WATTS = {"W": 1, "kW": 1000, "MW": 1_000_000}
_UNITS = {
    **dict.fromkeys(("w", "watt", "watts"), "W"),
    **dict.fromkeys(("kw", "kilowatt", "kilowatts"), "kW"),
    **dict.fromkeys(("mw", "megawatt", "megawatts"), "MW"),
    **dict.fromkeys(("%", "percent", "prozent"), "%"),
}
_MOST_W = 2**32 - 1
# What is left of binary fractions when a spreadsheet prints 4.199999999999999.
_FLOAT_NOISE_W = Decimal("0.000001")

_CELL = re.compile(r"([+\-−]?) ?([\d.,][\d.,'’ ]{0,40}?)([eE][+-]?\d\d?)? ?([A-Za-z%]*)", re.ASCII)
_NUMBERS = {
    mark: re.compile(
        rf"(?=.*\d)(\d*|[1-9]\d{{0,2}}(?:[{other}'’ ]\d{{3}})+)(?:[{mark}](\d*))?", re.ASCII
    )
    for mark, other in (".,", ",.")
}


def unit_named(word: str) -> str | None:
    return None if word == "mW" else _UNITS.get(word.lower())


@dataclass(frozen=True)
class Amount:
    """A number with its unit, if it has one. `4.200` has two readings."""

    by_decimal_mark: dict[str, Decimal]
    unit: str

    @property
    def evident_mark(self) -> str | None:
        """The decimal mark, if the number can be read with only one."""
        return next(iter(self.by_decimal_mark)) if len(self.by_decimal_mark) == 1 else None

    def number(self, unit: str, known_mark: str | None, usual_mark: str | None) -> Decimal:
        """`known_mark` is certain. `usual_mark` only counts where the unit points the same way."""
        readings = set(self.by_decimal_mark.values())
        if len(readings) == 1:
            return readings.pop()
        if known_mark:
            return self.by_decimal_mark[known_mark]
        # Watts come in thousands, the other units with fractions.
        likely = max(readings) if unit == "W" else min(readings)
        if usual_mark and self.by_decimal_mark[usual_mark] == likely:
            return likely
        small, large = (f"{reading.normalize():f}" for reading in sorted(readings))
        raise ValueError(f"may mean {small} or {large} {unit}; write it in watts, in plain digits")


def parse_amount(text: str) -> Amount:
    match = _CELL.fullmatch(" ".join(text.split()))
    readings = {}
    for mark, pattern in _NUMBERS.items():
        if match and (number := pattern.fullmatch(match[2].strip())):
            whole = re.sub(r"\D", "", number[1])
            readings[mark] = Decimal(f"0{whole}.{number[2] or 0}{match[3] or ''}")
    if match is None or not readings:
        raise ValueError("is not a power such as 4.2 kW or 4200 W")
    if match[1] in ("-", "−") and any(readings.values()):
        raise ValueError("is negative; feed-in is a positive number with --direction production")
    unit = unit_named(match[4]) if match[4] else ""
    if unit is None:
        raise ValueError(f"is in {match[4]}, not in W or kW")
    return Amount(readings, unit)


def to_watts(number: Decimal, unit: str, rated_power_w: int | None = None) -> int:
    if unit == "%":
        if rated_power_w is None:
            raise ValueError("is a percentage; say what 100 % is with --rated-power-w")
        if number > 100:
            raise ValueError("is more than 100 %")
        # Rounded down: a limit must not allow more than was ordered.
        return int(number * rated_power_w / 100)
    watts = number * _WATTS[unit]
    if watts > _MOST_W:
        raise ValueError(f"is more than {_MOST_W} W")
    if abs(watts - round(watts)) > _FLOAT_NOISE_W:
        raise ValueError(f"is {watts.normalize():f} W, not a whole number of watts")
    return round(watts)


def parse_power(text: str) -> int:
    """One value on its own, as typed in a command."""
    amount = parse_amount(text)
    if amount.unit not in _WATTS:
        raise ValueError("needs a unit: W or kW")
    return to_watts(amount.number(amount.unit, None, "."), amount.unit)
