"""A quantity over time, in bounded memory."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from audit.schema import record_pb2 as events
from audit.schema.record_pb2 import Record
from profiles.times import SECOND, Micros

MOST_SPANS = 600


class Span(NamedTuple):
    start: Micros
    end: Micros
    value: int

    @property
    def length(self) -> Micros:
        return self.end - self.start


class Series(NamedTuple):
    """What a chart shows."""

    limit: Sequence[Span] = ()
    power: Sequence[Span] = ()
    verdicts: Sequence[Span] = ()
    # A limit that is yet to come, or one as it was ordered.
    planned: Sequence[Span] = ()


class Finding(IntEnum):
    """A verdict as a span's value. The worst is the lowest, so that blending never hides it."""

    EXCEEDED = 0
    UNVERIFIABLE = 1
    KEPT = 2


_FINDINGS: dict[int, Finding] = {
    events.LIMIT_EXCEEDED: Finding.EXCEEDED,
    events.LIMIT_UNVERIFIABLE: Finding.UNVERIFIABLE,
    events.LIMIT_KEPT: Finding.KEPT,
}


def verdict_span(record: Record) -> Span | None:
    if (finding := _FINDINGS.get(record.event)) is None:
        return None
    return Span(getattr(record.measurement, "from"), record.measurement.until, finding)


Blend = Callable[[Span, Span], int]


def lowest(one: Span, other: Span) -> int:
    return min(one.value, other.value)


def highest(one: Span, other: Span) -> int:
    return max(one.value, other.value)


def mean(one: Span, other: Span) -> int:
    return round(
        (one.value * one.length + other.value * other.length) / (one.length + other.length)
    )


class Track:
    """Spans in order. Those that start in one slot of `grain` are blended into one.

    The grain doubles whenever there are too many.
    """

    def __init__(self, blend: Blend, grain: Micros = 0, spans: Iterable[Span] = ()) -> None:
        self._blend, self._grain = blend, grain
        self.spans: list[Span] = []
        for span in spans:
            self.add(span)

    def add(self, span: Span) -> None:
        self._append(*span)
        while len(self.spans) > MOST_SPANS:
            finer, self.spans, self._grain = self.spans, [], max(2 * self._grain, SECOND)
            for each in finer:
                self._append(*each)

    def _append(self, start: Micros, end: Micros, value: int) -> None:
        spans, grain = self.spans, self._grain
        if spans:
            last = spans[-1]
            start = max(start, last.end)
            slot_end = (last.start // grain + 1) * grain if grain else 0
            if start < min(end, slot_end):
                inside = Span(start, min(end, slot_end), value)
                last = spans[-1] = Span(last.start, inside.end, self._blend(last, inside))
                start = inside.end
            if start < end and (last.end, last.value) == (start, value):
                spans[-1] = Span(last.start, end, value)
                return
        if start < end:
            spans.append(Span(start, end, value))


def clipped(spans: Iterable[Span], start: Micros, end: Micros) -> Iterator[Span]:
    for span in spans:
        if start <= span.start < span.end <= end:
            yield span
        elif span.start < end and span.end > start:
            yield Span(max(span.start, start), min(span.end, end), span.value)
