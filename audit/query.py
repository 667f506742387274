"""Which records a reader asks for."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from audit.leaf import Leaf
from audit.schema.record_pb2 import Event
from profiles.mapping import check_id
from profiles.refusal import Invalid
from profiles.strict_json import JsonObject, quoted
from profiles.times import Micros, format_time, parse_time

DEFAULT_LIMIT = 1000
MAX_WAIT_S = 3600

_SCOPE_PARAMETERS = ("cls_id", "market_id", "from", "until", "after")
LOG_PARAMETERS = (*_SCOPE_PARAMETERS, "limit", "wait_s", "event", "before", "newest_first")
EVIDENCE_PARAMETERS = (*_SCOPE_PARAMETERS, "since_size", "wait_s")


@dataclass(frozen=True)
class Scope:
    """The filters that an evidence file can prove it has applied in full."""

    cls_id: str | None = None
    market_id: str | None = None
    # Never from the client: the consumer who is logged in.
    operator: str | None = None
    start: Micros | None = None
    until: Micros | None = None
    after: int = 0

    @property
    def is_whole_log(self) -> bool:
        return self.cls_id is None and self.market_id is None and self.operator is None

    def is_before(self, leaf: Leaf) -> bool:
        return leaf.number <= self.after or (self.start is not None and leaf.time < self.start)

    def is_behind(self, leaf: Leaf) -> bool:
        return self.until is not None and leaf.time >= self.until

    def selects(self, leaf: Leaf) -> bool:
        if self.is_before(leaf) or self.is_behind(leaf):
            return False
        if not leaf.cls_id:
            # Of the records without a device, only the gateway's own events have a counter.
            return self.is_whole_log or leaf.counter > 0
        return (
            self.cls_id in (None, leaf.cls_id)
            and (self.operator is None or leaf.has_operator(self.operator))
            and (self.market_id is None or leaf.has_market_id(self.market_id))
        )

    def to_json(self) -> JsonObject:
        document = {
            "cls_id": self.cls_id,
            "market_id": self.market_id,
            "operator": self.operator,
            "from": None if self.start is None else format_time(self.start),
            "until": None if self.until is None else format_time(self.until),
            "after": self.after or None,
        }
        return {name: value for name, value in document.items() if value is not None}

    @classmethod
    def from_json(cls, document: JsonObject) -> "Scope":
        return cls(
            cls_id=document.get("cls_id"),
            market_id=document.get("market_id"),
            operator=document.get("operator"),
            start=parse_time(document["from"]) if "from" in document else None,
            until=parse_time(document["until"]) if "until" in document else None,
            after=document.get("after", 0),
        )


@dataclass(frozen=True)
class Query:
    scope: Scope = Scope()
    # None: all of them.
    limit: int | None = DEFAULT_LIMIT
    wait_s: float = 0
    events: frozenset[int] = frozenset()
    before: int | None = None
    newest_first: bool = False
    since_size: int | None = None


def parse_query(
    parameters: Iterable[tuple[str, str]], allowed: Iterable[str], operator: str | None = None
) -> Query:
    values: dict[str, Any] = {}
    for name, text in parameters:
        if name not in allowed:
            raise Invalid(f"{quoted(name)}: unknown parameter; known are {', '.join(allowed)}")
        if name in values:
            raise Invalid(f"{name}: is given twice")
        values[name] = _parse_parameter(name, text)
    scope = Scope(
        cls_id=values.pop("cls_id", None),
        market_id=values.pop("market_id", None),
        operator=operator,
        start=values.pop("from", None),
        until=values.pop("until", None),
        after=values.pop("after", 0),
    )
    if scope.start is not None and scope.until is not None and scope.until < scope.start:
        raise Invalid("until: must not be earlier than from")
    return Query(scope, events=values.pop("event", frozenset()), **values)


def _parse_parameter(name: str, text: str) -> object:
    match name:
        case "cls_id" | "market_id":
            return check_id(name, text)
        case "from" | "until":
            try:
                # A "+" that was not percent-encoded arrives as a space.
                return parse_time(re.sub(r"(?<=\d) (?=\d\d:\d\d$)", "+", text))
            except ValueError as error:
                raise Invalid(f"{name}: {error}") from None
        case "event":
            if unknown := sorted(set(text.split(",")) - set(Event.keys())):
                raise Invalid(f"event: {quoted(unknown[0])} is not an event")
            return frozenset(map(Event.Value, text.split(",")))
        case "newest_first":
            if text not in ("true", "false"):
                raise Invalid("newest_first: must be true or false")
            return text == "true"
        case "wait_s":
            if not re.fullmatch(r"[0-9]{1,9}(\.[0-9]{1,9})?", text) or float(text) > MAX_WAIT_S:
                raise Invalid(f"wait_s: must be a number of seconds from 0 to {MAX_WAIT_S}")
            return float(text)
    least = 1 if name == "limit" else 0
    if not re.fullmatch("[0-9]{1,18}", text) or int(text) < least:
        raise Invalid(f"{name}: must be a whole number, at least {least}")
    return int(text)
