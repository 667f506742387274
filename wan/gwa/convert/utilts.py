"""Definitions in UTILTS 1.1e: power curves, switching times and counting times."""

import enum
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time
from decimal import Decimal

from profiles.strict_json import quoted
from profiles.times import Micros, from_datetime
from wan.gwa.convert.edifact import Segment, read_messages

# A percentage, whether the power is on, or the register that counts.
Value = Decimal | bool | str


class Kind(enum.Enum):
    """Each with its check identifier, and the segments that hold a change's time and value."""

    POWER_CURVE = ("25009", "DTM+Z45", "QTY+Z40")
    SWITCHING_TIMES = ("25008", "DTM+Z44", "CCI+Z58")
    COUNTING_TIMES = ("25005", "DTM+Z33", "RFF+Z28")


@dataclass(frozen=True)
class Definition:
    kind: Kind
    code: str
    transaction_id: str
    sender: str
    valid_from: Micros
    valid_until: Micros | None
    # One of the two is filled, in order of time. Daily times are German legal time.
    dated: dict[Micros, Value]
    daily: dict[time, Value]


def read_definitions(text: str) -> list[Definition]:
    definitions = []
    for message in read_messages(text):
        if message[0].value(1) != "UTILTS":
            raise message[0].refusal(f"is a {quoted(message[0].value(1))} message, not UTILTS")
        head, *groups = _split(message[:-1], "IDE")
        if not groups:
            raise message[0].refusal("the message holds no definition (IDE)")
        sender = _one(head, "NAD+MS").value(1)
        definitions += [_definition(group, sender) for group in groups]
    return definitions


def _split(segments: list[Segment], tag: str) -> Iterator[list[Segment]]:
    """What stands before the first such segment, then each group that one begins."""
    starts = [index for index, segment in enumerate(segments) if segment.tag == tag]
    for start, end in zip([0, *starts], [*starts, len(segments)], strict=True):
        yield segments[start:end]


def _one(group: list[Segment], name: str) -> Segment:
    found = [segment for segment in group if segment.name == name]
    if not found:
        raise group[0].refusal(f"{name} is missing")
    if len(found) > 1:
        raise found[1].refusal("is given twice")
    return found[0]


def _definition(group: list[Segment], sender: str) -> Definition:
    head, *changes = _split(group, "SEQ")
    reference = _one(head, "RFF+Z13")
    kind = next((kind for kind in Kind if kind.value[0] == reference.value(0, 1)), None)
    if kind is None:
        raise reference.refusal(
            f"{quoted(reference.value(0, 1))} is none of 25009 (power curve), "
            "25008 (switching times) and 25005 (counting times)"
        )
    valid_from, valid_until = _instant(_one(head, "DTM+Z34")), None
    if any(segment.name == "DTM+Z35" for segment in head):
        valid_until = _instant(end := _one(head, "DTM+Z35"))
        if valid_until <= valid_from:
            raise end.refusal("the end is not after the start")
    dated: dict[Micros, Value] = {}
    daily: dict[time, Value] = {}
    _, time_name, value_name = kind.value
    for count, change in enumerate(changes, 1):
        when, value = _one(change, time_name), _value(kind, _one(change, value_name))
        if when.value(0, 2) == "401":
            daily[_time_of_day(when)] = value
        else:
            dated[at := _instant(when)] = value
            if at < valid_from or (valid_until is not None and at > valid_until):
                raise when.refusal("lies outside the definition's validity")
        if daily and dated:
            raise when.refusal("daily times (401) and dated ones (303) cannot be mixed")
        if len(daily) + len(dated) < count:
            raise when.refusal("this time is given twice")
    if time() not in daily and valid_from not in dated:
        raise head[0].refusal("no change lies at 0000 or at the start, so the first value is open")
    code = _one(head, "LOC+Z09").value(1)
    dated, daily = dict(sorted(dated.items())), dict(sorted(daily.items()))
    return Definition(kind, code, head[0].value(1), sender, valid_from, valid_until, dated, daily)


def _instant(segment: Segment) -> Micros:
    text = segment.value(0, 1)
    try:
        if segment.value(0, 2) == "303" and re.fullmatch(r"2[01]\d{10}[+-]\d\d", text, re.ASCII):
            return from_datetime(datetime.strptime(f"{text}00", "%Y%m%d%H%M%z"))
    except ValueError:
        raise segment.refusal(f"{quoted(text)} is not a real time") from None
    raise segment.refusal(f"{quoted(text)} is not a time such as 202612312300?+00:303")


def _time_of_day(segment: Segment) -> time:
    text = segment.value(0, 1)
    if not re.fullmatch(r"([01]\d|2[0-3])[0-5]\d", text, re.ASCII):
        raise segment.refusal(f"{quoted(text)} is not a time of day from 0000 to 2359")
    return time(int(text[:2]), int(text[2:]))


def _value(kind: Kind, segment: Segment) -> Value:
    if kind is Kind.SWITCHING_TIMES:
        if segment.value(2) not in ("ZF4", "ZF5"):
            raise segment.refusal(f"{quoted(segment.value(2))} is neither ZF4 (on) nor ZF5 (off)")
        return segment.value(2) == "ZF4"
    text = segment.value(0, 1)
    if kind is Kind.COUNTING_TIMES:
        if not text:
            raise segment.refusal("names no register")
        return text
    if segment.value(0, 2) != "P1":
        raise segment.refusal(f"the unit {quoted(segment.value(0, 2))} is not P1 (percent)")
    if not re.fullmatch(r"100([.,]0+)?|0?\d\d?([.,]\d{1,6})?", text, re.ASCII):
        raise segment.refusal(f"{quoted(text)} is not a percentage from 0 to 100")
    return Decimal(text.replace(",", "."))
