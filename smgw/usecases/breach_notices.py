"""Tells a market participant of a breach (UC 10), until it has taken the evidence.

A notice is a state row, written with the verdict. Further breaches of that profile join it.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterator, Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO

from audit.query import Query, Scope
from audit.schema.record_pb2 import BREACH_REPORTED, LIMIT_EXCEEDED, Record
from profiles.refusal import Invalid, Unavailable
from profiles.schema.profile_pb2 import Profile
from profiles.strict_json import JsonObject
from profiles.times import MILLISECOND, SECOND, Micros
from profiles.watch import Terms
from smgw.store.change import Change
from smgw.store.store import Store
from smgw.tasks import Locks, Tasks
from smgw.timers import Timers
from smgw.usecases.logbook import Logbook
from smgw.usecases.revisions import Revisions
from wan.dial.dialer import retry_delays
from wan.notice import NotTaken

log = logging.getLogger(__name__)

# Takes the notice's id, the file and its size. Raises `NotTaken`.
Post = Callable[[str, IO[bytes], int], Awaitable[None]]

# A breach that lasts has a verdict in every interval; a mobile link need not carry a file for each.
PAUSE_S = 900
FIRST_RETRY_S, LONGEST_RETRY_S = 5, 900
# A file starts with the order, unless that is older than this.
_LOOK_BACK = 86_400 * SECOND
_KIND = "breach notice"
_IN_MEMORY = 1024 * 1024
_COPIED = (
    "cls_id",
    "operator",
    "profile_id",
    "revision",
    "transaction_id",
    "market_id",
    "market_partner_id",
)


def _delays() -> Iterator[float]:
    return retry_delays(FIRST_RETRY_S, LONGEST_RETRY_S)


@dataclass
class _Notice:
    participant: str
    # Where its file starts, and the time of the latest breach.
    start: Micros
    latest: Micros
    problem: str | None = None
    delays: Iterator[float] = field(default_factory=_delays)


class BreachNotices:
    def __init__(
        self,
        participants: Mapping[str, Post],
        scratch: Path,
        store: Store,
        logbook: Logbook,
        revisions: Revisions,
        timers: Timers,
        tasks: Tasks,
    ) -> None:
        self._participants, self._scratch, self._revisions = participants, scratch, revisions
        self._store, self._logbook, self._timers, self._tasks = store, logbook, timers, tasks
        self._locks = Locks()
        # Being sent, or waiting for a timer.
        self._busy: set[str] = set()
        self._owed = {
            key: _Notice(row["participant"], row["start"], row["latest"])
            for key, row in store.state.load(_KIND).items()
        }

    def start(self) -> None:
        for key in self._owed:
            self._begin(key)

    def check(self, profile: Profile) -> None:
        name = profile.monitoring.notify
        if name and name not in self._participants:
            raise Invalid(f"monitoring.notify: the configuration names no participant {name}")

    def judged(self, record: Record, terms: Terms, change: Change) -> None:
        participant = terms.monitoring.notify
        if record.event != LIMIT_EXCEEDED or not participant:
            return
        key = f"{participant}/{record.profile_id}"
        if key not in self._owed:
            order = self._revisions.find(record.profile_id, record.revision)
            start = max(order.record.time if order else 0, change.time - _LOOK_BACK)
            self._owed[key] = _Notice(participant, start, change.time)
        notice = self._owed[key]
        notice.latest = change.time
        row = {"participant": participant, "start": notice.start, "latest": notice.latest}
        change.put(_KIND, key, {**row, "breach": record})
        self._begin(key)

    def add_to_status(self, status: JsonObject) -> None:
        status["warnings"] += sorted(
            {
                f"a breach notice to {notice.participant} is waiting: {notice.problem}"
                for notice in self._owed.values()
                if notice.problem
            }
        )

    def _begin(self, key: str) -> None:
        if key in self._owed and key not in self._busy:
            self._busy.add(key)
            self._tasks.spawn(self._try(key, self._owed[key]))

    async def _try(self, key: str, notice: _Notice) -> None:
        wait_s: float = PAUSE_S
        try:
            async with self._locks.hold(notice.participant):
                await self._send(key, notice)
            notice.problem, notice.delays = None, _delays()
        except (NotTaken, Unavailable, OSError) as error:
            if str(error) != notice.problem:
                log.warning("a breach notice to %s is waiting: %s", notice.participant, error)
            notice.problem, wait_s = str(error), next(notice.delays)

        def again() -> None:
            self._busy.remove(key)
            self._begin(key)

        self._timers.after((self, key), wait_s, again)

    async def _send(self, key: str, notice: _Notice) -> None:
        if (post := self._participants.get(notice.participant)) is None:
            raise NotTaken("the configuration no longer names it")
        latest = notice.latest
        await self._store.settled()
        row = self._store.state.get(_KIND, key)
        if row is None or row["latest"] < latest:
            raise Unavailable("the breach is not on disk yet")
        report = None
        if breach := self._store.record(row["breach"]):
            report = await self._deliver(post, notice, breach)
        else:
            log.error("a breach was pruned before %s took its notice", notice.participant)
        change = self._store.change(*filter(None, [report]))
        if notice.latest == row["latest"]:
            del self._owed[key]
            change.delete(_KIND, key)
        self._store.note(change)

    async def _deliver(self, post: Post, notice: _Notice, breach: Record) -> Record:
        scope = Scope(
            breach.cls_id, breach.market_id or None, None, notice.start, breach.time + MILLISECOND
        )
        digest = sha256()
        # A copy, so that a slow participant does not take up one of the GWA's exports.
        with SpooledTemporaryFile(_IN_MEMORY, dir=str(self._scratch)) as file:
            async with self._logbook.evidence(Query(scope, limit=None)) as (size, chunks):
                async for chunk in chunks:
                    digest.update(chunk)
                    await asyncio.to_thread(file.write, chunk)
            file.seek(0)
            await post(f"{self._store.checkpoint.gateway_id}-{breach.number}", file, size)
        return Record(
            event=BREACH_REPORTED,
            sha256=digest.digest(),
            size=size,
            details={"participant": notice.participant, "breach": str(breach.number)},
            **{name: getattr(breach, name) for name in _COPIED if breach.HasField(name)},
        )
