"""The one thread that writes. It commits in groups whatever has queued up meanwhile."""

import logging
import queue
import sqlite3
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from audit.checkpoint import Checkpoint
from audit.schema.record_pb2 import LOG_GAP, Record
from profiles.refusal import Unavailable
from smgw.store.appender import Appender, Prover
from smgw.store.change import Change
from smgw.store.reserve import Reserve

log = logging.getLogger(__name__)

MAX_WAITING_RECORDS = 10_000
# A note is mostly followed by an ack or a command, which can then share its sync.
_LINGER_S = 0.005
_RETRY_S = 1
_REFILL_S = 30


@dataclass
class Job:
    change: Change
    # What has happened whether or not it can be written now: kept, and written late.
    may_wait: bool
    prove: Prover | None = None
    error: Unavailable | None = None


class Writer(threading.Thread):
    """Calls `done` from its own thread, with the jobs that it has tried and the checkpoint."""

    def __init__(
        self, appender: Appender, reserve: Reserve, done: Callable[[list[Job], Checkpoint], object]
    ) -> None:
        super().__init__(name="store writer", daemon=True)
        self.appender = appender
        self.reserve = reserve
        # Why the last attempt failed; None if it did not.
        self.trouble: str | None = None
        self._done = done
        self._queue: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self._waiting: list[Change] = []
        self._waiting_records = 0
        self._gap: Record | None = None

    def submit(self, job: Job | None) -> None:
        """None ends the thread once all before it has been tried."""
        self._queue.put(job)

    def run(self) -> None:
        while True:
            taken = self._take()
            jobs = [job for job in taken if job is not None]
            if jobs or self._waiting:
                self._write(jobs)
                self._done(jobs, self.appender.checkpoint)
            if len(jobs) < len(taken):
                return
            if not self.reserve.is_intact and self.trouble is None:
                self.reserve.fill()

    def _take(self) -> list[Job | None]:
        patience = _RETRY_S if self._waiting else None if self.reserve.is_intact else _REFILL_S
        try:
            taken = [self._queue.get(timeout=patience)]
        except queue.Empty:
            return []
        if taken[0] and taken[0].may_wait:
            with suppress(queue.Empty):
                taken.append(self._queue.get(timeout=_LINGER_S))
        while not self._queue.empty():
            taken.append(self._queue.get())
        return taken

    def _write(self, jobs: list[Job]) -> None:
        try:
            provers = self._append(self._waiting + [job.change for job in jobs])
        except Exception as error:
            # Whatever the disk or a security module throws, nothing was written.
            if self.trouble is None:
                log.error("cannot record: %s", error, exc_info=not isinstance(error, sqlite3.Error))
            self.trouble = str(error) or type(error).__name__
            for job in jobs:
                job.error = Unavailable(f"the gateway cannot record right now: {self.trouble}")
                if job.may_wait:
                    self._keep(job.change)
            return
        if self.trouble is not None:
            log.warning("recording again")
        for job, prove in zip(jobs, provers[len(self._waiting) :], strict=True):
            job.prove = prove
        self.trouble, self._waiting, self._waiting_records, self._gap = None, [], 0, None

    def _append(self, changes: list[Change]) -> list[Prover | None]:
        try:
            return self.appender.append(changes)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_FULL or not self.reserve.release():
                raise
        return self.appender.append(changes)

    def _keep(self, change: Change) -> None:
        for record in change.records:
            record.late = True
        self._waiting_records += len(change.records) or 1
        if self._waiting_records <= MAX_WAITING_RECORDS:
            self._waiting.append(change)
            return
        if self._gap is None:
            self._gap = Record(
                event=LOG_GAP,
                time=change.time,
                clock_trusted=change.clock_trusted,
                reason="records were dropped while nothing could be written",
                late=True,
            )
            self._waiting.append(Change(change.time, change.clock_trusted, [self._gap]))
        self._gap.count += len(change.records)
        self._gap.until = change.time
        self._waiting[-1].rows.update(change.rows)
