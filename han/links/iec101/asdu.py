"""Application service data units: what a frame says."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC
from enum import IntEnum, IntFlag
from zoneinfo import ZoneInfo

from han.links.iec101 import time_tag
from profiles.schema.link_pb2 import Iec101Line
from profiles.times import Micros


class Type(IntEnum):
    SINGLE = 1
    DOUBLE = 3
    STEP = 5
    SCALED = 11
    FLOAT = 13
    COUNTER = 15
    SINGLE_TIMED = 30
    DOUBLE_TIMED = 31
    STEP_TIMED = 32
    SCALED_TIMED = 35
    FLOAT_TIMED = 36
    COUNTER_TIMED = 37
    SINGLE_COMMAND = 45
    DOUBLE_COMMAND = 46
    STEP_COMMAND = 47
    SET_POINT = 50
    END_OF_INITIALISATION = 70
    INTERROGATION = 100
    CLOCK_SYNC = 103


class Cause(IntEnum):
    SPONTANEOUS = 3
    INITIALISED = 4
    ACTIVATION = 6
    CONFIRMATION = 7
    TERMINATION = 10
    REMOTE_COMMAND = 11
    LOCAL_COMMAND = 12
    INTERROGATED = 20
    UNKNOWN_TYPE = 44
    UNKNOWN_CAUSE = 45
    UNKNOWN_COMMON_ADDRESS = 46
    UNKNOWN_OBJECT_ADDRESS = 47


class Quality(IntFlag):
    OVERFLOW = 0x01
    BLOCKED = 0x10
    SUBSTITUTED = 0x20
    NOT_TOPICAL = 0x40
    INVALID = 0x80


GOOD = Quality(0)
WHOLE_STATION = 20
COMMANDS = {Type.SINGLE_COMMAND, Type.DOUBLE_COMMAND, Type.STEP_COMMAND, Type.SET_POINT}
# Each time-tagged type, and the same without the tag, as an interrogation returns it.
UNTIMED = {
    Type.SINGLE_TIMED: Type.SINGLE,
    Type.DOUBLE_TIMED: Type.DOUBLE,
    Type.STEP_TIMED: Type.STEP,
    Type.SCALED_TIMED: Type.SCALED,
    Type.FLOAT_TIMED: Type.FLOAT,
    Type.COUNTER_TIMED: Type.COUNTER,
}
MONITORED = {*UNTIMED, *UNTIMED.values()}
_SEQUENCE = _TEST = 0x80
_NEGATIVE = 0x40


class BadAsdu(ValueError):
    pass


@dataclass(frozen=True)
class Item:
    """One information object."""

    ioa: int
    value: float = 0
    quality: Quality = GOOD
    time: Micros | None = None


@dataclass(frozen=True)
class Asdu:
    type: Type
    cause: int
    common_address: int
    items: tuple[Item, ...]
    negative: bool = False
    test: bool = False


@dataclass(frozen=True)
class _Element:
    layout: struct.Struct
    read: Callable[..., tuple[float, int]]
    write: Callable[[float, int], tuple[float, ...]]


def _bits(mask: int, quality_mask: int = 0) -> _Element:
    return _Element(
        struct.Struct("B"), lambda o: (o & mask, o & quality_mask), lambda v, q: (int(v) | q,)
    )


def _measured(value: float, flags: int) -> tuple[float, int]:
    return value, flags & 0xF1 | (0 if math.isfinite(value) else Quality.INVALID)


# Commands go out with a qualifier of 0: executed directly, for the station's own pulse length.
_ELEMENTS = {
    Type.SINGLE: _bits(0x01, 0xF0),
    Type.DOUBLE: _bits(0x03, 0xF0),
    Type.STEP: _Element(
        struct.Struct("BB"),
        lambda v, q: _measured((v & 0x3F) - (v & 0x40), q),
        lambda v, q: (int(v) & 0x7F, q),
    ),
    Type.SCALED: _Element(struct.Struct("<hB"), _measured, lambda v, q: (int(v), q)),
    Type.FLOAT: _Element(struct.Struct("<fB"), _measured, lambda v, q: (v, q)),
    Type.COUNTER: _Element(
        struct.Struct("<iB"), lambda v, q: (v, q & 0x80), lambda v, q: (int(v), q & 0x80)
    ),
    Type.SINGLE_COMMAND: _bits(0x01),
    Type.DOUBLE_COMMAND: _bits(0x03),
    Type.STEP_COMMAND: _bits(0x03),
    Type.SET_POINT: _Element(struct.Struct("<fB"), lambda v, _: (v, 0), lambda v, _: (v, 0)),
    Type.END_OF_INITIALISATION: _bits(0x7F),
    Type.INTERROGATION: _bits(0xFF),
    Type.CLOCK_SYNC: _Element(struct.Struct(""), lambda: (0, 0), lambda v, q: ()),
}


def as_sent(value: float) -> float:
    """The value that a set point becomes on the line, which has single precision."""
    return float(struct.unpack("<f", struct.pack("<f", value))[0])


def as_shown(value: float) -> float:
    """The shortest number that is the same on the line: 0.95, not 0.949999988."""
    if not math.isfinite(value):
        return value
    if float(value).is_integer():
        return int(value)
    roundings = (float(f"{value:.{digits}g}") for digits in range(1, 10))
    return next((short for short in roundings if as_sent(short) == value), value)


def _is_timed(kind: Type) -> bool:
    return kind in UNTIMED or kind is Type.CLOCK_SYNC


class Codec:
    def __init__(self, line: Iec101Line) -> None:
        self._line = line
        self._zone = UTC if line.time_zone == "UTC" else ZoneInfo(line.time_zone)

    def encode(self, asdu: Asdu) -> bytes:
        element = _ELEMENTS[UNTIMED.get(asdu.type, asdu.type)]
        cause = asdu.cause | _NEGATIVE * asdu.negative | _TEST * asdu.test
        data = bytes([asdu.type, len(asdu.items)])
        data += cause.to_bytes(self._line.cause_octets, "little")
        data += asdu.common_address.to_bytes(self._line.common_address_octets, "little")
        for item in asdu.items:
            data += item.ioa.to_bytes(self._line.ioa_octets, "little")
            data += element.layout.pack(*element.write(item.value, item.quality))
            if _is_timed(asdu.type):
                data += time_tag.encode(item.time or 0, self._zone)
        return data

    def decode(self, data: bytes) -> Asdu:
        address_at = 2 + self._line.cause_octets
        at = address_at + self._line.common_address_octets
        if len(data) < at:
            raise BadAsdu("a message that is shorter than its header")
        try:
            kind = Type(data[0])
        except ValueError:
            raise BadAsdu(f"a message of the unknown type {data[0]}") from None
        common_address = int.from_bytes(data[address_at:at], "little")
        items = self._items(kind, data[1], data[at:])
        cause = data[2]
        return Asdu(
            kind, cause & 0x3F, common_address, items, bool(cause & _NEGATIVE), bool(cause & _TEST)
        )

    def _items(self, kind: Type, qualifier: int, data: bytes) -> tuple[Item, ...]:
        element = _ELEMENTS[UNTIMED.get(kind, kind)]
        count, consecutive = qualifier & 0x7F, qualifier & _SEQUENCE
        size = element.layout.size + time_tag.SIZE * _is_timed(kind)
        ioa_size = self._line.ioa_octets
        if not count or len(data) != count * size + ioa_size * (1 if consecutive else count):
            raise BadAsdu(f"a message of type {kind.value} whose length does not fit the settings")
        items: list[Item] = []
        at = 0
        for _ in range(count):
            if consecutive and items:
                ioa = items[-1].ioa + 1
            else:
                ioa = int.from_bytes(data[at : at + ioa_size], "little")
                at += ioa_size
            value, flags = element.read(*element.layout.unpack_from(data, at))
            tag = data[at + element.layout.size : at + size]
            time = time_tag.decode(tag, self._zone) if tag else None
            items.append(Item(ioa, value, Quality(flags), time))
            at += size
        return tuple(items)
