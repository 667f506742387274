"""Times as whole microseconds since 1970 UTC, and their RFC 3339 text."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import orjson

Micros = int

MILLISECOND: Micros = 1_000
SECOND: Micros = 1_000_000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = _EPOCH.replace(tzinfo=None)
_MICROSECOND = timedelta(microseconds=1)
_LATEST = (datetime.max.replace(tzinfo=UTC) - _EPOCH) // _MICROSECOND
_WITH_Z = orjson.OPT_NAIVE_UTC | orjson.OPT_UTC_Z
_RFC_3339 = re.compile(
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?(Z|[+-]\d\d:[0-5]\d)?", re.ASCII
)


def from_datetime(moment: datetime) -> Micros:
    return (moment - _EPOCH) // _MICROSECOND


def to_datetime(time: Micros) -> datetime:
    return _EPOCH + time * _MICROSECOND


# A profile mostly starts with its first point.
@lru_cache(maxsize=4)
def parse_time(text: str) -> Micros:
    """Raises ValueError with the cause, worded to follow the name of a field."""
    match = _RFC_3339.fullmatch(text.upper())
    if match is None:
        raise ValueError("is not an RFC 3339 time such as 2027-01-11T06:30:00Z")
    if match[1] is None:
        raise ValueError("needs an offset, such as Z or +01:00")
    try:
        time = from_datetime(datetime.fromisoformat(match[0]))
    except ValueError as error:
        raise ValueError(f"is not a real time: {error}") from None
    if not 0 <= time <= _LATEST:
        raise ValueError("must lie in the years 1970 to 9999")
    return time


def format_time(time: Micros) -> str:
    return json_time(time)[1:-1].decode()


# Records repeat their neighbours' times, and an export formats millions.
@lru_cache(maxsize=256)
def json_time(time: Micros) -> bytes:
    """In quotes, with 0, 3 or 6 decimals."""
    text = orjson.dumps(_NAIVE_EPOCH + _MICROSECOND * time, option=_WITH_Z)
    return text if time % MILLISECOND or not time % SECOND else text[:-5] + b'Z"'
