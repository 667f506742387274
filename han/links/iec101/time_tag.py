"""CP56Time2a: a local date and time in seven octets, with a flag for summer time."""

import struct
from datetime import datetime, tzinfo

from profiles.times import Micros, from_datetime, to_datetime

_LAYOUT = struct.Struct("<HBBBBB")
SIZE = _LAYOUT.size
_INVALID = _SUMMER = 0x80


def encode(time: Micros, zone: tzinfo) -> bytes:
    local = to_datetime(time).astimezone(zone)
    return _LAYOUT.pack(
        local.second * 1000 + local.microsecond // 1000,
        local.minute,
        local.hour | (_SUMMER if local.dst() else 0),
        local.day | local.isoweekday() << 5,
        local.month,
        local.year % 100,
    )


def decode(data: bytes, zone: tzinfo) -> Micros | None:
    """None if the station marks the time invalid, or if there is no such time."""
    milliseconds, minute, hour, day, month, year = _LAYOUT.unpack(data)
    if minute & _INVALID:
        return None
    second, millisecond = divmod(milliseconds, 1000)
    try:
        local = datetime(
            *(2000 + (year & 0x7F), month & 0x0F, day & 0x1F),
            *(hour & 0x1F, minute & 0x3F, second, millisecond * 1000),
            tzinfo=zone,
        )
    except ValueError:
        return None
    # The flag tells the two passes of the hour apart in which summer time ends.
    return from_datetime(local if hour & _SUMMER else local.replace(fold=1))
