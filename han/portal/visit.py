"""One request from a browser: who asks, in which language, and for which days."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from urllib.parse import unquote, urlencode
from zoneinfo import ZoneInfo

from aiohttp import web

from audit.query import Scope
from audit.report.wording import HOME_ZONE, LANGUAGES, Wording, find_zone
from profiles.mapping import check_id
from profiles.refusal import Invalid
from profiles.times import Micros, format_time

PACKAGES = ("han.portal", "audit.report")
LANGUAGE_COOKIE, ZONE_COOKIE = "smgw_language", "smgw_zone"
FIRST_DAY, LAST_DAY = date(2000, 1, 1), date(2999, 12, 31)

_WISH = re.compile(r"\s*([a-z]+)[\w-]*\s*(?:;\s*q=([01](?:\.\d{0,3})?))?\s*")


def preferred_language(accept_language: str) -> str:
    wishes = filter(None, map(_WISH.fullmatch, accept_language.lower().split(",")))
    weights = [(wish[1], float(wish[2] or 1)) for wish in wishes]
    spoken = [
        (language, weight) for language, weight in weights if language in LANGUAGES and weight
    ]
    return max(spoken, key=lambda wish: wish[1], default=("en", 0))[0]


def wording_for(request: web.Request, partners: Mapping[str, str]) -> Wording:
    language = request.query.get("lang")
    if language is not None and language not in LANGUAGES:
        raise Invalid(f"lang: must be {' or '.join(LANGUAGES)}")
    language = language or request.cookies.get(LANGUAGE_COOKIE)
    if language not in LANGUAGES:
        language = preferred_language(request.headers.get("Accept-Language", ""))
    # The page's script leaves the browser's zone here.
    zone = find_zone(unquote(request.cookies.get(ZONE_COOKIE, HOME_ZONE)))
    return Wording(language, zone or ZoneInfo(HOME_ZONE), partners, PACKAGES)


def address(path: str, /, **query: object) -> str:
    given = {name: value for name, value in query.items() if value not in (None, "")}
    return f"{path}?{urlencode(given, safe=':/')}" if given else path


def scope_address(path: str, scope: Scope, /, **more: object) -> str:
    query = {"from": scope.start, "until": scope.until}
    times = {name: format_time(at) for name, at in query.items() if at is not None}
    return address(path, **times, cls_id=scope.cls_id, market_id=scope.market_id, **more)


@dataclass(frozen=True)
class Visit:
    user: str
    say: Wording
    now: Micros
    query: Mapping[str, str]

    @property
    def today(self) -> date:
        return self.say.local(self.now).date()

    def day(self, name: str) -> date | None:
        if not (text := self.query.get(name)):
            return None
        try:
            return min(max(date.fromisoformat(text), FIRST_DAY), LAST_DAY)
        except ValueError:
            raise Invalid(f"{name}: must be a day such as {self.today}") from None

    def days(self) -> tuple[date | None, date | None]:
        """The first and the last, whichever way round they were typed."""
        first, last = self.day("first"), self.day("last")
        return (last, first) if first and last and last < first else (first, last)

    def choice(self, name: str, choices: tuple[str, ...]) -> str:
        """The first one is the default."""
        if (chosen := self.query.get(name) or choices[0]) not in choices:
            raise Invalid(f"{name}: must be one of {', '.join(choices)}")
        return chosen

    def number(self, name: str) -> int | None:
        if (text := self.query.get(name)) and not re.fullmatch("[0-9]{1,18}", text):
            raise Invalid(f"{name}: must be a record's number")
        return int(text) if text else None

    def scope(self, first: date | None, last: date | None) -> Scope:
        cls_id = self.query.get("cls_id")
        return Scope(
            cls_id=check_id("cls_id", cls_id) if cls_id else None,
            operator=self.user,
            start=self.say.midnight(first) if first else None,
            until=self.say.midnight(last + timedelta(days=1)) if last else None,
        )
