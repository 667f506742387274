"""Sorts a stream of records into measures, and follows which of them was in force when."""

from audit.leaf import is_gateway_event
from audit.report.measures import OPEN_END, Excerpt, Measure, ids_of
from audit.report.sentences import TONE_OF
from audit.report.spans import Span, verdict_span
from audit.report.wording import Wording
from audit.schema import record_pb2 as events
from audit.schema.record_pb2 import Record
from profiles.ranking import Channel
from profiles.times import Micros

# Besides trouble, what bears on a measure without belonging to one.
_CIRCUMSTANCES = (
    events.DEVICE_REACHABLE,
    events.DEVICE_PAIRED,
    events.DEVICE_REMOVED,
    events.METER_RECOVERED,
    events.COMMAND_RECEIVED,
    events.COMMAND_ACCEPTED,
)


class Findings:
    def __init__(self, say: Wording, now: Micros) -> None:
        self._say, self._now = say, now
        self.measures: dict[tuple[str, str], Measure] = {}
        self.circumstances, self.gateway_events = Excerpt(), Excerpt()
        self.records = 0
        # Each channel's bound as far as it is known, with the measure that it is named after.
        self._bounds: dict[Channel, tuple[Measure, Span] | None] = {}

    def add(self, record: Record) -> None:
        """Takes records in the order of the log."""
        self.records += 1
        if is_gateway_event(record):
            self.gateway_events.add(record, self._say)
        elif record.profile_id and record.event != events.PROFILE_REJECTED:
            key = (record.cls_id, record.profile_id)
            if key not in self.measures:
                self.measures[key] = Measure(ids_of(record))
            self.measures[key].add(record, self._say, self._now)
            self._follow_bound(record, self.measures[key])
        elif record.event in _CIRCUMSTANCES or TONE_OF.get(record.event) in ("bad", "doubt"):
            self.circumstances.add(record, self._say)

    def _follow_bound(self, record: Record, measure: Measure) -> None:
        channel = Channel(record.cls_id, record.plant, record.direction)
        if record.event == events.LIMIT_CHANGED:
            self._end_bound(channel, record.time)
            values = [getattr(record, n) for n in ("power_w", "setpoint_w") if record.HasField(n)]
            if values:
                self._bounds[channel] = measure, Span(record.time, OPEN_END, min(values))
        elif channel not in self._bounds and (span := verdict_span(record)):
            # The limit began before the period, so only the verdicts tell of it.
            _was_in_force(measure, span._replace(value=record.power_w))

    def _end_bound(self, channel: Channel, time: Micros) -> None:
        if bound := self._bounds.get(channel):
            measure, span = bound
            # An extract need not hold the record that ended it, but it never outlasts its order.
            if measure.profile and measure.profile.HasField("valid_until"):
                time = min(time, max(measure.profile.valid_until, measure.ordered_at or 0))
            _was_in_force(measure, span._replace(end=min(time, measure.withdrawn_at or time)))
        self._bounds[channel] = None

    def finish(self, until: Micros) -> None:
        """`until` is where the records' knowledge ends."""
        for channel in self._bounds:
            self._end_bound(channel, until)
        for measure in self.measures.values():
            measure.close_order(OPEN_END)


def _was_in_force(measure: Measure, span: Span) -> None:
    measure.in_force.add(span)
    measure.time_in_force += max(span.length, 0)
