"""What became of an order that a device behind a link is never asked about.

A link passes on only the value in force. An order under a lower limit, or a release that changes
nothing, thus gets no record of its own. It stands as that value stands with the device.
"""

from collections.abc import AsyncIterator, Collection

from audit.schema import record_pb2 as events
from audit.schema.record_pb2 import Record
from profiles.schema.profile_pb2 import Profile
from profiles.times import SECOND
from wan.gwa.client import GatewayClient
from wan.gwa.outcome import Outcome, event_filter, record_in
from wan.gwa.service.order import Order

_OUTCOMES = {
    events.LIMIT_ACCEPTED: Outcome.CONFIRMED,
    events.LIMIT_REFUSED: Outcome.REFUSED,
    events.CONFIRMATION_OVERDUE: Outcome.OVERDUE,
    events.DEVICE_UNREACHABLE: Outcome.OVERDUE,
}
_EVENTS = event_filter(*_OUTCOMES, events.LIMIT_CHANGED)
_MOST_PAGES = 10
# The gateway's timers run a little after its clock.
_SETTLING = 2 * SECOND


class Standing:
    def __init__(
        self, client: GatewayClient, order: Order, scope: Profile, profile_ids: Collection[str]
    ) -> None:
        """`scope` has the device and the direction; the profiles are the order's own."""
        self._client, self._order = client, order
        self._scope, self._profile_ids = scope, profile_ids
        self._is_linked: bool | None = None

    async def read(self) -> tuple[Outcome, Record] | None:
        """None while the log does not tell, or an answer to the order itself is to come."""
        if self._is_linked is None:
            self._is_linked = "link" in await self._client.get(f"/v1/devices/{self._scope.cls_id}")
        if not (self._is_linked and await self._order_holds()):
            return None
        change = answer = None
        async for record in self._newest_first():
            if record.event == events.LIMIT_CHANGED:
                change = change or record
            else:
                answer = answer or record
            if change and answer:
                break
        return self._judge(change or Record(), answer) if answer else None

    def _judge(self, change: Record, answer: Record) -> tuple[Outcome, Record] | None:
        bound_w, ordered_w = _bound_w(change), self._order.instruction.power_w
        if ordered_w is not None and (bound_w is None or bound_w > ordered_w):
            return None
        if change.profile_id in self._profile_ids and bound_w == ordered_w:
            return None
        if answer.event != events.DEVICE_UNREACHABLE and _asked_w(answer) != bound_w:
            return None
        is_driven = answer.event == events.LIMIT_ACCEPTED and answer.basis == events.DRIVEN_ONLY
        return Outcome.DRIVEN if is_driven else _OUTCOMES[answer.event], answer

    async def _order_holds(self) -> bool:
        """By the gateway's clock: ours may be ahead, and see the value from before the start."""
        clock = (await self._client.get("/v1/status")).get("clock")
        time = clock.get("time") if isinstance(clock, dict) else None
        now = self._client.known_part(Record, {"time": time}).time
        start, end = self._order.instruction.start, self._order.instruction.end
        if start > self._order.received_at:
            start += _SETTLING
        return start <= now and (end is None or now < end)

    async def _newest_first(self) -> AsyncIterator[Record]:
        before = None
        for _ in range(_MOST_PAGES):
            page = await self._client.records(
                cls_id=self._scope.cls_id, event=_EVENTS, newest_first="true", before=before
            )
            if not page:
                return
            for document in page:
                record = record_in(self._client, document)
                before = record.number
                if not record.HasField("direction") or record.direction == self._scope.direction:
                    yield record


def _bound_w(change: Record) -> int | None:
    if change.HasField("setpoint_w"):
        return change.setpoint_w
    return change.power_w if change.limited else None


def _asked_w(answer: Record) -> int | None:
    """A link may have sent a step below it."""
    ordered = answer.details.get("ordered_w", "")
    if ordered.isascii() and ordered.isdigit():
        return int(ordered[:10])
    return answer.power_w if answer.limited else None
