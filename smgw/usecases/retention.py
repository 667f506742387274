"""Erases the content of old records. Their hashes stay, so that the tree and all receipts hold."""

import sqlite3
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from audit.schema import record_pb2 as events
from audit.schema.record_pb2 import Record
from profiles.times import SECOND, Micros
from smgw.clock import Clock
from smgw.store.integrity import PRUNED
from smgw.store.records import RecordTable, Selection, checked
from smgw.store.store import Store
from smgw.usecases.logbook import Logbook
from smgw.usecases.revisions import KIND as REVISION

DAY: Micros = 86_400 * SECOND
_UNCERTAIN_PACE = 2 * DAY
_REACHED = ("log", "looked through")

# They say whose key signed what, for as long as anything signed is kept.
_KEPT_FOR_GOOD = {events.KEY_CHANGED, events.GWA_CHANGED}
# The last of these before the horizon tells what was set up when the kept records begin.
_SETUP = {
    events.DEVICE_CONFIGURED,
    events.DEVICE_PAIRED,
    events.METER_CONFIGURED,
    events.METER_PAIRED,
}
_REMOVALS = {events.DEVICE_REMOVED, events.METER_REMOVED}


class Retention:
    """A measure is kept whole until `days` after its profile has ended, in every revision."""

    def __init__(self, store: Store, clock: Clock, logbook: Logbook, days: int) -> None:
        self._store, self._clock, self._logbook, self._days = store, clock, logbook, days

    async def prune(self, *, time_is_certain: bool) -> None:
        """Raises `Unavailable`. What is left over is taken up the next time."""
        if not self._clock.trusted:
            return
        size, before = self._store.checkpoint.size, self._clock.now() - self._days * DAY
        earlier = self._store.state.get(*PRUNED) or {"before": 0, "through": 0}
        if not time_is_certain:
            before = await self._paced(before, earlier["before"], size)
        before = max(before, earlier["before"])
        through = await self._logbook.aside(lambda records: records.last_before(before, size))
        is_needed = await self._logbook.aside(partial(self._what_is_needed, before, through))
        selection, announced = (
            Selection(0, through, newest_first=True),
            through <= earlier["through"],
        )
        while page := await self._logbook.aside(partial(_read, selection)):
            selection = replace(selection, last=page[-1].number - 1)
            if not (numbers := [record.number for record in page if not is_needed(record)]):
                continue
            if not announced:
                change = self._store.change(Record(event=events.LOG_PRUNED, until=before))
                change.put(*PRUNED, {"before": before, "through": through})
                await self._store.commit(change)
                announced = True
            # An export that began before the announcement counts on these records.
            if self._logbook.exports:
                return
            change = self._store.change()
            change.chore = partial(_erase, numbers)
            await self._store.apply(change)

    async def _paced(self, before: Micros, pruned_before: Micros, size: int) -> Micros:
        """A clock that has jumped years ahead must not wipe out the evidence overnight."""
        reached = max((self._store.state.get(*_REACHED) or {"time": 0})["time"], pruned_before)
        passed = await self._logbook.aside(lambda records: records.last_before(reached, size))
        oldest = self._store.records.time_of(min(passed + 1, size))
        if oldest < before:
            before = min(before, max(oldest, reached) + _UNCERTAIN_PACE)
            change = self._store.change()
            change.put(*_REACHED, {"time": before})
            await self._store.apply(change)
        return before

    def _what_is_needed(
        self, before: Micros, through: int, records: RecordTable
    ) -> Callable[[Record], bool]:
        """The answer must be asked about records from the newest to the oldest."""
        # Each chain's last old record borders on what is kept, and carries its counters on.
        lasts = (
            records.page(Selection(0, through, [chain], newest_first=True), 1)
            for chain in records.chains()
        )
        borders = {through, *(page[0][0] for page in lasts if page)}
        seen: set[tuple[int, str]] = set()

        def is_needed(record: Record) -> bool:
            subject, needed = record.cls_id or record.meter_id, False
            if record.event in _REMOVALS:
                seen.update((event, subject) for event in _SETUP)
            elif record.event in _SETUP:
                needed = (record.event, subject) not in seen
                seen.add((record.event, subject))
            elif record.revision:
                needed = self._store.state.expiry(REVISION, f"{record.profile_id}/") >= before
            return needed or record.event in _KEPT_FOR_GOOD or record.number in borders

        return is_needed


def _read(selection: Selection, records: RecordTable) -> list[Record]:
    return [checked(*row) for row in records.page(selection)]


def _erase(numbers: Sequence[int], db: sqlite3.Connection) -> None:
    db.execute("PRAGMA secure_delete = ON")
    erase = "UPDATE records SET sealed = NULL, event = NULL, chain = NULL, market_id = NULL"
    db.executemany(f"{erase} WHERE number = ?", ((number,) for number in numbers))
