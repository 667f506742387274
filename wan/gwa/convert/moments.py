"""Times and durations as people write them. A time without an offset is German legal time.

Every ValueError here is worded to follow the text that was given.
"""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from zoneinfo import ZoneInfo

from profiles.times import SECOND, Micros, from_datetime, to_datetime

GERMANY = ZoneInfo("Europe/Berlin")
DAY: Micros = 86_400 * SECOND

_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "MEZ": 1, "CET": 1, "MESZ": 2, "CEST": 2}
_ISO_DATE = r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"
_GERMAN_DATE = r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4}|\d\d)"
_MONTHS = "JAN FEB MAR|MÄR|MAER|MRZ APR MAY|MAI JUN JUL AUG SEP OCT|OKT NOV DEC|DEZ"
_MONTH_NUMBERS = {
    name: number for number, names in enumerate(_MONTHS.split(), 1) for name in names.split("|")
}
_NAMED_DATE = (
    rf"(?P<day>\d\d?)(?:\. ?|[ -])(?P<month>{'|'.join(_MONTH_NUMBERS)})[A-Z]*\.?[ -]"
    r"(?P<year>\d{4})"
)
_WEEKDAY = r"(?:(?:MO|DI|MI|DO|FR|SA|SO)[A-Z]*\.?,? )?"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    r"(?: ?(?P<half>[AP]M)| ?UHR)?"
    rf" ?(?:(?P<zone>{'|'.join(_ZONE_HOURS)})"
    r"|(?:UTC|GMT)?(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?"
)
_FORMS = [
    re.compile(rf"{_WEEKDAY}{day}(?:(?:T|,? | - ){_CLOCK})?", re.ASCII)
    for day in (_ISO_DATE, _GERMAN_DATE, _NAMED_DATE)
]
# It also reads as a time and its offset.
_SPAN = re.compile(r" \d\d?:\d\d(?: ?UHR)? ?- ?\d\d?:\d\d(?: ?UHR)?$")
_EITHER_ORDER = re.compile(r"\d\d?[/-]\d\d?[/-]\d{2,4}\b")

_SECONDS = {
    **dict.fromkeys(("s", "sec", "sek", "second", "seconds", "sekunde", "sekunden"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes", "minuten"), 60),
    **dict.fromkeys(("h", "hour", "hours", "std", "stunde", "stunden"), 3600),
    **dict.fromkeys(("d", "day", "days", "tag", "tage"), 86_400),
}
_DURATION_PART = re.compile(
    rf"(\d{{1,9}}(?:[.,]\d{{1,2}})?) *({'|'.join(_SECONDS)})(?![a-z]) *", re.ASCII
)


def parse_moment(text: str, zone: tzinfo = GERMANY) -> Micros:
    """An ISO or German date, at midnight unless a time of day follows."""
    plain = " ".join(text.upper().split())
    if _SPAN.search(plain):
        raise ValueError("is a span of time; keep the time from which the power holds")
    match = next(filter(None, (form.fullmatch(plain) for form in _FORMS)), None)
    if match is None:
        if _EITHER_ORDER.match(plain):
            raise ValueError("may have the day or the month first; write 2027-01-11 or 11.01.2027")
        raise ValueError("is not a time such as 2027-01-11 06:30 or 11.01.2027 06:30")
    wall = _wall_clock(match)
    if match["zone"]:
        zone = timezone(timedelta(hours=_ZONE_HOURS[match["zone"]]))
    elif match["sign"]:
        offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
        zone = timezone(-offset if match["sign"] == "-" else offset)
    first, second = _both_readings(wall, zone)
    if first < second:
        raise ValueError("occurs twice when the clocks go back; add +02:00 (first) or +01:00")
    if first > second:
        raise ValueError("does not exist: the clocks go from 02:00 to 03:00 that night")
    return first


def _wall_clock(match: re.Match[str]) -> datetime:
    year = int(match["year"]) + (2000 if len(match["year"]) == 2 else 0)
    hour, minute, second = (int(match[name] or 0) for name in ("hour", "minute", "second"))
    micros = int((match["fraction"] or "").ljust(6, "0")[:6])
    if not 2000 <= year <= 2199:
        raise ValueError("must lie in the years 2000 to 2199")
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"] == "PM" else 0)
    try:
        day = date(
            year, _MONTH_NUMBERS.get(match["month"]) or int(match["month"]), int(match["day"])
        )
        if (hour, minute, second, micros) == (24, 0, 0, 0):
            return datetime.combine(day + timedelta(days=1), time())
        return datetime.combine(day, time(hour, minute, second, micros))
    except ValueError as error:
        raise ValueError(f"is not a real time: {error}") from None


def _both_readings(wall: datetime, zone: tzinfo) -> tuple[Micros, Micros]:
    """By the offset before a clock change and by the one after it (PEP 495)."""
    before, after = (wall.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    return from_datetime(before), from_datetime(after)


def when_clocks_reach(day: date, time_of_day: time) -> Micros:
    """The first moment of a German day at which the clocks show this time or a later one."""
    wall = datetime.combine(day, time_of_day)
    first, second = _both_readings(wall, GERMANY)
    if first > second:
        return _both_readings(wall.replace(minute=0, second=0), GERMANY)[0]
    return first


def german_day(moment: Micros) -> date:
    return to_datetime(moment).astimezone(GERMANY).date()


def parse_duration(text: str) -> Micros:
    """Such as `2h`, `90min`, `1h30m` or `1,5 h`."""
    plain = text.strip().lower()
    parts = _DURATION_PART.findall(plain)
    if not parts or _DURATION_PART.sub("", plain):
        raise ValueError("is not a duration such as 2h, 90min or 1h30m")
    seconds = sum(Decimal(number.replace(",", ".")) * _SECONDS[unit] for number, unit in parts)
    if not 0 < seconds * SECOND <= 3660 * DAY:
        raise ValueError("must be longer than nothing and at most ten years")
    return int(seconds * SECOND)
