"""SPINE's numbers, durations and timestamps."""

import re
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from han.links.eebus import fields
from han.links.eebus.fields import Fields

_LARGEST_SCALE = 18
_PART = r"(?:(\d{1,9}(?:\.\d{1,9})?)%s)?"
_DURATION = re.compile(
    "P(?=.)" + "".join(_PART % unit for unit in "YMWD")
    + "(?:T(?=.)" + "".join(_PART % unit for unit in "HMS") + ")?",
    re.ASCII,
)  # fmt: skip
_DAY_S = 86_400
_UNITS_S = (365 * _DAY_S, 30 * _DAY_S, 7 * _DAY_S, _DAY_S, 3600, 60, 1)


def scaled(number: int) -> Fields:
    return {"number": number, "scale": 0}


def parse_scaled(value: Any, *path: str) -> Decimal | None:
    found = fields.child(value, *path)
    number = fields.integer(found, "number")
    scale = fields.integer(found, "scale") if "scale" in found else 0
    if number is None or scale is None or abs(scale) > _LARGEST_SCALE:
        return None
    return Decimal(number).scaleb(scale)


def duration(seconds: int) -> str:
    """Days at most, because peers disagree on the length of a month."""
    # A single day stays PT24H, the form in which devices state the longest failsafe duration.
    days, rest = divmod(seconds, _DAY_S) if seconds > _DAY_S else (0, seconds)
    parts = ((rest // 3600, "H"), (rest // 60 % 60, "M"), (rest % 60, "S"))
    clock = "".join(f"{count}{unit}" for count, unit in parts if count)
    if not days:
        return f"PT{clock or '0S'}"
    return f"P{days}DT{clock}" if clock else f"P{days}D"


def parse_duration(value: Any, *path: str) -> int | None:
    """Whole seconds."""
    match = _DURATION.fullmatch(fields.text(value, *path))
    if match is None:
        return None
    parts = zip(match.groups("0"), _UNITS_S, strict=True)
    return int(sum(Decimal(count) * unit_s for count, unit_s in parts))


def timestamp(seconds_since_1970: float) -> str:
    return datetime.fromtimestamp(seconds_since_1970, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
