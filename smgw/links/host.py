"""The gateway as one link sees it. Decides which of the link's news is worth a record."""

from collections import defaultdict, deque
from dataclasses import dataclass

from audit.schema.record_pb2 import (
    CONFIRMATION_OVERDUE,
    DRIVEN_ONLY,
    LIMIT_ACCEPTED,
    LIMIT_REFUSED,
    LINK_FAULT,
    Basis,
    Record,
)
from han.links.link import Order
from profiles.schema.profile_pb2 import Direction
from profiles.times import Micros
from smgw.core import Core
from smgw.links.ledger import UNANSWERED, Ledger, Standing

# Orders that may still be answered after newer ones have been given.
_REMEMBERED = 32
# A device that keeps changing its mind about one order is a flood from then on.
_RECORDS_PER_ORDER = 8


@dataclass(eq=False)
class _Asked:
    order: Order
    is_overdue: bool = False
    is_impossible: bool = False
    records: int = 0


class Host:
    def __init__(self, core: Core, cls_id: str, resumes: bool) -> None:
        """`resumes`: the same link ran before the gateway was restarted."""
        self._core, self._cls_id, self._resumes = core, cls_id, resumes
        self._ledger = Ledger(core, cls_id)
        # Oldest first.
        self._asked: dict[Direction, deque[_Asked]] = defaultdict(deque)
        self._last_answer: dict[Direction, tuple[_Asked, Record]] = {}
        self._is_closed = False

    def expect(self, order: Order) -> None:
        """The link is about to be driven with a new value."""
        earlier, asked = self._asked[order.direction], _Asked(order)
        self._ledger.begin(order, resumes=self._resumes and not earlier)
        # Nothing waits for a release that nobody ordered, or of a limit that never went out.
        lifts_nothing = order.power_w is None and (not earlier or earlier[-1].is_impossible)
        if not lifts_nothing:
            self._await_answer(asked)
        earlier.append(asked)
        if len(earlier) > _REMEMBERED:
            self._core.timers.cancel(earlier.popleft())

    def close(self) -> None:
        self._is_closed = True
        for direction in list(self._asked):
            for asked in self._asked.pop(direction):
                self._core.timers.cancel(asked)
        self._last_answer.clear()

    def now(self) -> Micros:
        return self._core.clock.now()

    def answered(
        self,
        order: Order,
        *,
        accepted: bool,
        basis: Basis | None,
        sent_w: int | None,
        reason: str = "",
    ) -> None:
        if (asked := self._find(order)) is None:
            return
        # Those before it were overtaken, not ignored.
        for each in self._asked[order.direction]:
            self._core.timers.cancel(each)
            if each is asked:
                break
        event = LIMIT_ACCEPTED if accepted else LIMIT_REFUSED
        record = Record(event=event, basis=basis, power_w=sent_w, reason=reason or None)
        if self._last_answer.get(order.direction) == (asked, record):
            return
        self._last_answer[order.direction] = asked, record
        asked.is_overdue, asked.is_impossible = False, basis is None
        reached = basis not in (None, DRIVEN_ONLY) and (accepted or sent_w is not None)
        standing = Standing(None if accepted and not reached else accepted, reached)
        self._record(asked, record, standing)

    def unanswered(self, order: Order, reason: str) -> None:
        if asked := self._find(order):
            self._overdue(asked, reason)

    def alive(self) -> None:
        if not self._is_closed:
            self._core.reachability.seen(self._cls_id)

    def lost(self, cause: str) -> None:
        if not self._is_closed:
            self._last_answer.clear()
            self._core.reachability.lost(self._cls_id, cause)

    def forgot(self, cause: str) -> None:
        self.fault(cause)
        for direction in list(self._last_answer):
            asked = self._asked[direction][-1]
            if not asked.is_impossible:
                del self._last_answer[direction]
                self._ledger.begin(asked.order, resumes=False)
                self._await_answer(asked)

    def fault(self, cause: str) -> None:
        if not self._is_closed:
            self._core.repeats.note(Record(event=LINK_FAULT, cls_id=self._cls_id, reason=cause))

    def _find(self, order: Order) -> _Asked | None:
        newest_first = reversed(self._asked.get(order.direction, ()))
        return next((each for each in newest_first if each.order.is_same_as(order)), None)

    def _await_answer(self, asked: _Asked) -> None:
        within_s = self._core.devices.known(self._cls_id).settings.confirm_within_s
        reason = f"no answer within {within_s} s"
        self._core.timers.after(asked, within_s, lambda: self._overdue(asked, reason))

    def _overdue(self, asked: _Asked, reason: str) -> None:
        self._core.timers.cancel(asked)
        if not asked.is_overdue:
            asked.is_overdue = True
            self._last_answer.pop(asked.order.direction, None)
            record = Record(event=CONFIRMATION_OVERDUE, power_w=asked.order.power_w, reason=reason)
            self._record(asked, record, UNANSWERED)

    def _record(self, asked: _Asked, record: Record, standing: Standing) -> None:
        order, current = asked.order, self._asked[asked.order.direction][-1]
        # A profile stands as its latest value does.
        is_stale = asked is not current and _source(order) == _source(current.order)
        asked.records += 1
        is_flood = asked.records > _RECORDS_PER_ORDER
        self._ledger.write(order, record, None if is_stale else standing, is_flood=is_flood)


def _source(order: Order) -> tuple[str | None, int | None]:
    return (order.profile_id, order.revision) if order.power_w is not None else (None, None)
