"""Keeps what the portal's chart shows: one state row for each user, channel, track and day."""

from collections.abc import Iterator
from itertools import chain

from audit.report.spans import Blend, Span, Track, clipped, lowest, mean
from profiles.ranking import Channel
from profiles.times import SECOND, Micros
from smgw.clock import Clock
from smgw.store.store import Store

DAY: Micros = 86_400 * SECOND
POWER, LIMIT, VERDICTS = "power", "limit", "verdicts"

_KIND = "chart"
_TRACKS: dict[str, tuple[Blend, Micros]] = {
    POWER: (mean, 300 * SECOND),
    LIMIT: (lowest, 0),
    VERDICTS: (lowest, 0),
}
_DELETED_AT_ONCE = 256


def _prefix(name: str, user: str, channel: Channel) -> str:
    return f"{user}/{channel.cls_id}/{channel.plant}/{channel.direction}/{name}/"


class DayTracks:
    """Rows are filed under the user of the moment, so a later one cannot be shown them."""

    def __init__(self, store: Store, clock: Clock, retention_days: int) -> None:
        self._store, self._clock, self._retention = store, clock, retention_days * DAY
        self._unsaved: dict[tuple[str, int], Track] = {}
        # Those of the last save, which may still be on their way to the disk.
        self._saving: dict[tuple[str, int], Track] = {}

    def add(self, name: str, user: str, channel: Channel, span: Span) -> None:
        prefix = _prefix(name, user, channel)
        for day in self._days(span.start, span.end):
            if (track := self._unsaved.get((prefix, day))) is None:
                track = Track(*_TRACKS[name], self._spans(prefix, day))
                self._unsaved[prefix, day] = track
            for part in clipped([span], day * DAY, (day + 1) * DAY):
                track.add(part)

    def read(
        self, name: str, user: str, channel: Channel, start: Micros, end: Micros
    ) -> list[Span]:
        prefix = _prefix(name, user, channel)
        days = (self._spans(prefix, day) for day in self._days(start, end))
        return [*clipped(chain.from_iterable(days), start, end)]

    def has(self, name: str, user: str, channel: Channel) -> bool:
        prefix = _prefix(name, user, channel)
        held = any(key == prefix for key, _ in (*self._unsaved, *self._saving))
        return held or self._store.state.expiry(_KIND, prefix) > 0

    def _days(self, start: Micros, end: Micros) -> range:
        now = self._clock.now()
        return range(max(start, now - self._retention) // DAY, min(end - 1, now) // DAY + 1)

    def _spans(self, prefix: str, day: int) -> Iterator[Span]:
        if track := self._unsaved.get((prefix, day)) or self._saving.get((prefix, day)):
            yield from track.spans
        elif row := self._store.state.get(_KIND, f"{prefix}{day:07d}"):
            for start, end, value in row["spans"]:
                yield Span(day * DAY + start * SECOND, day * DAY + end * SECOND, value)

    def save(self) -> None:
        change = self._store.change()
        for (prefix, day), track in self._unsaved.items():
            spans = [
                [(start - day * DAY) // SECOND, (end - day * DAY) // SECOND, value]
                for start, end, value in track.spans
            ]
            change.put(_KIND, f"{prefix}{day:07d}", {"spans": spans}, (day + 1) * DAY)
        if change.clock_trusted:
            horizon = change.time - self._retention
            for key in self._store.state.expired(_KIND, horizon, _DELETED_AT_ONCE):
                change.delete(_KIND, key)
        self._saving, self._unsaved = self._unsaved, {}
        self._store.note(change)
