"""Phrases, numbers and times in a reader's language and time zone."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, time
from decimal import Decimal
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

from profiles.times import SECOND, Micros, from_datetime, parse_time, to_datetime

LANGUAGES = ("en", "de")
HOME_ZONE = "Europe/Berlin"

MINUTE: Micros = 60 * SECOND
HOUR: Micros = 60 * MINUTE
DAY: Micros = 24 * HOUR

# Any later and a time zone's offset could overflow `datetime`.
LATEST = parse_time("9999-12-30T00:00:00Z")
# Control characters, and those that turn the text around them back to front.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]+")
_ZONE_NAME = re.compile(r"[A-Za-z][\w+-]{0,31}(/[A-Za-z][\w+-]{0,31}){0,2}", re.ASCII)
_SWAP_SEPARATORS = str.maketrans(",.", ".,")


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def find_zone(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if _ZONE_NAME.fullmatch(name) else None
    except (LookupError, ValueError, OSError):
        return None


@cache
def catalogue(language: str, *packages: str) -> dict[str, str]:
    """The phrases of some packages, by "table.key"."""
    phrases: dict[str, str] = {}
    for package in packages:
        text = (files(package) / "phrases" / f"{language}.toml").read_text("utf-8")
        for table, entries in tomllib.loads(text).items():
            phrases |= {f"{table}.{key}": phrase for key, phrase in entries.items()}
    return phrases


@dataclass(frozen=True)
class Wording:
    language: str
    zone: ZoneInfo
    # Names for market partner ids.
    partners: Mapping[str, str] = field(default_factory=dict)
    packages: tuple[str, ...] = ("audit.report",)

    def knows(self, key: str) -> bool:
        return key in catalogue(self.language, *self.packages)

    def __call__(self, key: str, /, **values: object) -> str:
        return catalogue(self.language, *self.packages)[key].format(**values)

    def counted(self, key: str, count: int, **values: object) -> str:
        """Takes the phrase `key_one` for a count of one."""
        return self(f"{key}_one" if count == 1 else key, count=self.number(count), **values)

    def number(self, value: int | Decimal) -> str:
        text = f"{Decimal(value):,f}"
        return text.translate(_SWAP_SEPARATORS) if self.language == "de" else text

    def power(self, watts: int) -> str:
        if abs(watts) < 1000:
            return f"{watts} W"
        return f"{self.number(Decimal(watts) / 1000)} kW"

    def duration(self, span: Micros) -> str:
        """Its two largest units."""
        parts: list[str] = []
        for unit, size in (("d", DAY), ("h", HOUR), ("min", MINUTE), ("s", SECOND)):
            count, span = divmod(span, size)
            if count or parts:
                parts.append(f"{self.number(count)} {unit}" if count else "")
        return " ".join(parts[:2]).strip() or "< 1 s"

    def partner(self, partner_id: str) -> str:
        if name := self.partners.get(partner_id):
            return name
        return self("word.partner", id=partner_id) if partner_id else self("word.administrator")

    def local(self, moment: Micros) -> datetime:
        return to_datetime(min(moment, LATEST)).astimezone(self.zone)

    def midnight(self, day: date) -> Micros:
        return from_datetime(datetime.combine(day, time(), self.zone))

    def date(self, day: date, form: str = "date") -> str:
        month = self("calendar.months").split()[day.month - 1]
        weekday = self("calendar.weekdays").split()[day.weekday()]
        return self(f"calendar.{form}", d=day, month=month, mon=month[:3], weekday=weekday)

    def clock(self, moment: Micros, *, seconds: bool = False) -> str:
        local = self.local(moment)
        text = f"{local:%H:%M:%S}" if seconds else f"{local:%H:%M}"
        # The hour that comes twice when the clocks go back.
        is_ambiguous = local.replace(fold=1 - local.fold).utcoffset() != local.utcoffset()
        return f"{text} {local.tzname()}" if is_ambiguous else text

    def moment(self, moment: Micros, *, seconds: bool = False) -> str:
        return f"{self.date(self.local(moment))}, {self.clock(moment, seconds=seconds)}"

    def near(self, moment: Micros, other: Micros, *, seconds: bool = False) -> str:
        """Without the date if it is that of `other`."""
        if self.local(moment).date() == self.local(other).date():
            return self.clock(moment, seconds=seconds)
        return self.moment(moment, seconds=seconds)

    def period(self, start: Micros, end: Micros, *, seconds: bool = False) -> str:
        seconds = seconds or end - start < 5 * MINUTE
        return f"{self.moment(start, seconds=seconds)} – {self.near(end, start, seconds=seconds)}"
