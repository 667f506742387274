"""Keeps floods out of the log: the first of a kind is recorded at once, its repeats as a count."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass

from audit.schema.record_pb2 import PROFILE_REJECTED, Record
from profiles.times import Micros
from smgw.clock import Clock
from smgw.store.store import Store
from smgw.timers import Timers

# While a flood lasts, each record about it covers twice the time of the one before.
FIRST_WINDOW_S, LONGEST_WINDOW_S = 60, 3600
# Kinds that are told apart at one time, for each event and device. The rest are counted together.
MAX_KINDS, MAX_KINDS_OF_REJECTION = 16, 1000
_LONGEST_REASON = 300


@dataclass
class _Run:
    latest: Record
    window_s: float = FIRST_WINDOW_S
    count: int = 0
    since: Micros = 0


_Key = tuple[tuple[int, str], Hashable]


class Repeats:
    def __init__(self, store: Store, clock: Clock, timers: Timers) -> None:
        self._store, self._clock, self._timers = store, clock, timers
        self._runs: dict[_Key, _Run] = {}
        self._kinds: Counter[tuple[int, str]] = Counter()

    def note(self, record: Record, detail: Hashable = None) -> None:
        """Records are of one kind if they agree in event, device, meter, reason and `detail`."""
        if len(record.reason) > _LONGEST_REASON:
            record.reason = record.reason[: _LONGEST_REASON - 1] + "…"
        is_rejection = record.event == PROFILE_REJECTED
        source = (record.event, "" if is_rejection else record.cls_id or record.meter_id)
        key: _Key = (source, (record.reason, detail))
        most = MAX_KINDS_OF_REJECTION if is_rejection else MAX_KINDS
        if key not in self._runs and self._kinds[source] >= most:
            key = (source, None)
        if (run := self._runs.get(key)) is None:
            self._store.note(record)
            self._runs[key] = _Run(record)
            self._kinds[source] += 1
            self._timers.after((self, key), FIRST_WINDOW_S, lambda: self._window_ended(key))
            return
        if not run.count:
            run.since = self._clock.now()
        run.latest, run.count = record, run.count + 1

    def _window_ended(self, key: _Key) -> None:
        run = self._runs[key]
        # While further kinds overflow, a flood would only fill this place anew.
        is_flooded = key[1] is not None and (key[0], None) in self._runs
        if not run.count and not is_flooded:
            del self._runs[key]
            self._kinds -= Counter([key[0]])
            return
        if run.count:
            self._sum_up(run)
        run.window_s = min(2 * run.window_s, LONGEST_WINDOW_S)
        self._timers.after((self, key), run.window_s, lambda: self._window_ended(key))

    def _sum_up(self, run: _Run) -> None:
        run.latest.count, run.latest.since = run.count, run.since
        self._store.note(run.latest)
        run.count = 0

    def flush(self) -> None:
        for run in self._runs.values():
            if run.count:
                self._sum_up(run)
