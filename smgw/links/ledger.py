"""Writes a link's records, and keeps the progress of the profiles behind them in step."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from audit.schema.record_pb2 import Record
from han.links.link import Order
from smgw.core import Core
from smgw.usecases.revisions import Progress, Revision


class Standing(NamedTuple):
    """How a value stands with the device."""

    accepted: bool | None
    # The device itself has answered, so the value has reached it.
    reached: bool


UNANSWERED = Standing(None, reached=False)


class Ledger:
    def __init__(self, core: Core, cls_id: str) -> None:
        self._core, self._cls_id = core, cls_id
        self._waiting: deque[Callable[[], None]] = deque()

    def begin(self, order: Order, resumes: bool) -> None:
        """What the device said of an earlier value, or before it forgot, confirms nothing now."""

        def reset() -> None:
            revision = self._revision(order)
            # After a restart, a profile with one value can only be asking what it asked before.
            if revision and not (resumes and revision.record.HasField("power_w")):
                self._advance(revision, order, UNANSWERED)

        self.in_turn(reset)

    def write(
        self, order: Order, news: Record, standing: Standing | None, *, is_flood: bool
    ) -> None:
        def write() -> None:
            revision = self._revision(order)
            record = revision.about(news.event) if revision else Record(cls_id=self._cls_id)
            record.MergeFrom(news)
            record.direction, record.limited = order.direction, order.power_w is not None
            if order.power_w is not None and order.power_w != record.power_w:
                record.details["ordered_w"] = str(order.power_w)
            records = [] if is_flood else [record]
            if is_flood:
                self._core.repeats.note(record, (order.profile_id, order.revision, order.power_w))
            if not (revision and standing and self._advance(revision, order, standing, *records)):
                self._core.store.note(self._core.store.change(*records))

        self.in_turn(write)

    def _revision(self, order: Order) -> Revision | None:
        if order.profile_id is None or order.revision is None:
            return None
        return self._core.revisions.find(order.profile_id, order.revision)

    def _advance(
        self, revision: Revision, order: Order, standing: Standing, *records: Record
    ) -> bool:
        """Returns whether there was anything to write, in which case `records` went with it."""
        before, points = revision.progress, revision.record.profile.points
        # That a limit was lifted does not show that it was ever taken.
        if order.power_w is None and any(point.HasField("power_w") for point in points):
            return False
        if Standing(before.accepted, before.delivered_at is not None) == standing:
            return False
        now = self._core.clock.now() if standing.reached else None
        progress = Progress(accepted=standing.accepted, answered_at=now)
        self._core.revisions.note(revision, progress, *records)
        return True

    def in_turn(self, work: Callable[[], None]) -> None:
        """At once, unless a change to this device is being committed; and always in order."""
        if not self._waiting and not self._core.devices.is_locked(self._cls_id):
            work()
            return
        self._waiting.append(work)
        if len(self._waiting) == 1:
            self._core.tasks.spawn(self._catch_up())

    async def _catch_up(self) -> None:
        async with self._core.devices.lock(self._cls_id):
            while self._waiting:
                self._waiting.popleft()()
