"""What a gateway's log says became of some commands."""

import enum
from collections.abc import Iterable

from audit.schema import record_pb2 as events
from audit.schema.record_pb2 import Record
from profiles.strict_json import JsonObject
from wan.gwa.client import GatewayClient
from wan.gwa.commands import Sent


class Outcome(enum.Enum):
    CONFIRMED = "confirmed"
    # A relay was switched, and nothing reports back.
    DRIVEN = "driven, with no way to confirm"
    OVERDUE = "not answered in time"
    WITHDRAWN = "withdrawn before it was answered"
    REFUSED = "refused"


_OUTCOMES = {
    events.PROFILE_CONFIRMED: Outcome.CONFIRMED,
    events.LIMIT_ACCEPTED: Outcome.CONFIRMED,
    events.PROFILE_REFUSED: Outcome.REFUSED,
    events.LIMIT_REFUSED: Outcome.REFUSED,
    events.CONFIRMATION_OVERDUE: Outcome.OVERDUE,
}
# All that is needed of a record. The rest may be newer than our schema.
_FIELDS = (
    "number",
    "time",
    "event",
    "profile_id",
    "revision",
    "direction",
    "limited",
    "power_w",
    "setpoint_w",
    "details",
    "basis",
    "reason",
    "round_trip_ms",
)


def event_filter(*wanted: int) -> str:
    return ",".join(map(events.Event.Name, wanted))


def record_in(client: GatewayClient, document: JsonObject) -> Record:
    return client.known_part(Record, {name: document.get(name) for name in _FIELDS})


_EVENTS = event_filter(*_OUTCOMES, events.PROFILE_WITHDRAWN)


class Tracker:
    """Commands for one device succeed if all do, and fail with the first that fails."""

    def __init__(self, client: GatewayClient, cls_id: str, commands: Iterable[Sent]) -> None:
        commands = list(commands)
        self._client, self._cls_id = client, cls_id
        self._waiting = {sent.profile_id: sent.revision for sent in commands}
        self._after = min(sent.number for sent in commands) - 1
        self._withdrawn: dict[str, int] = {}
        self._driven = False
        self.outcome: Outcome | None = None
        self.decided_by = Record()

    async def read(self, wait_s: int) -> bool:
        """Takes in the next page of the log. False if there was none."""
        page = await self._client.records(
            cls_id=self._cls_id, event=_EVENTS, after=self._after, wait_s=wait_s
        )
        before = self._after
        for document in page:
            record = record_in(self._client, document)
            self._after = max(self._after, record.number)
            if self.outcome is None:
                self._take(record)
        return self._after > before

    def _take(self, record: Record) -> None:
        revision = self._waiting.get(record.profile_id)
        # A device that has several revisions before it need only answer the last.
        is_ours = revision is not None and record.revision >= revision
        if record.event == events.PROFILE_WITHDRAWN:
            if record.revision == revision:
                self._withdrawn[record.profile_id] = record.direction
            elif is_ours:
                self.outcome, self.decided_by = Outcome.WITHDRAWN, record
        elif (outcome := _OUTCOMES.get(record.event)) is Outcome.CONFIRMED:
            self._confirm(record, [record.profile_id] if is_ours else [])
        elif is_ours:
            self.outcome, self.decided_by = outcome, record

    def _confirm(self, record: Record, profile_ids: list[str]) -> None:
        if record.event == events.LIMIT_ACCEPTED:
            # A link answers values, not profiles. Any other value shows a withdrawn one gone.
            profile_ids += [
                name
                for name, direction in self._withdrawn.items()
                if direction == record.direction and name != record.profile_id
            ]
        for name in self._waiting.keys() & profile_ids:
            del self._waiting[name]
            self._driven |= record.basis == events.DRIVEN_ONLY
        if not self._waiting:
            self.outcome = Outcome.DRIVEN if self._driven else Outcome.CONFIRMED
            self.decided_by = record
