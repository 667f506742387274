"""A measure: all that the log says of one profile, from its order to its last verdict."""

from collections import Counter
from dataclasses import dataclass, field

from audit.report.sentences import TONE_OF, Told, is_release, reason_of, tell, terms
from audit.report.spans import Finding, Span, Track, clipped, highest, lowest, verdict_span
from audit.report.wording import Wording
from audit.schema import record_pb2 as events
from audit.schema.record_pb2 import Record
from profiles.schedule import Schedule
from profiles.schema.profile_pb2 import PROBE, Profile
from profiles.times import Micros

# What is left out of a list is counted. Routine gives way to trouble.
MOST_ROUTINE, MOST_TROUBLE = 24, 200

OPEN_END: Micros = 2**62
_STEPS_AHEAD = 100
_IDS = (
    "cls_id",
    "plant",
    "direction",
    "use_case",
    "profile_id",
    "revision",
    "transaction_id",
    "market_id",
    "market_partner_id",
)
_ANSWERS: dict[int, str] = {
    events.PROFILE_CONFIRMED: "confirmed",
    events.LIMIT_ACCEPTED: "confirmed",
    events.PROFILE_REFUSED: "refused",
    events.LIMIT_REFUSED: "refused",
    events.CONFIRMATION_OVERDUE: "overdue",
}
_DELIVERIES = (events.DEVICE_NOTIFIED, events.PROFILE_FETCHED)


@dataclass
class Excerpt:
    """A list of records that stays short enough to read."""

    lines: list[Told] = field(default_factory=list)
    left_out: int = 0
    _kept: Counter[str] = field(default_factory=Counter)

    def add(self, record: Record, say: Wording) -> None:
        kind = tone if (tone := TONE_OF.get(record.event)) in ("bad", "doubt") else "routine"
        self._kept[kind] += 1
        if self._kept[kind] > (MOST_ROUTINE if kind == "routine" else MOST_TROUBLE):
            self.left_out += 1
        else:
            self.lines.append(tell(record, say))


@dataclass
class Stretch:
    """Verdicts in a row that agree."""

    start: Micros
    end: Micros
    finding: Finding
    reason: str
    limit_w: int
    signed: bool
    highest_w: int | None = None
    allowed_w: int = 0

    def goes_on_in(self, other: "Stretch") -> bool:
        return self.end == other.start and all(
            getattr(self, name) == getattr(other, name)
            for name in ("finding", "reason", "limit_w", "signed")
        )


@dataclass
class Measure:
    # Its first record, for the ids that all of them carry.
    about: Record
    # The latest revision, without its points. None if it was ordered before the period.
    profile: Profile | None = None
    what: str = ""
    when: str = ""
    ordered_at: Micros | None = None
    order_signed: bool = False
    withdrawn_at: Micros | None = None
    delivered_at: Micros | None = None
    meter_id: str = ""
    refusals: int = 0
    # How the latest revision stands; "" while the device has said nothing.
    answer: str = ""
    course: Excerpt = field(default_factory=Excerpt)
    ordered: Track = field(default_factory=lambda: Track(lowest))
    in_force: Track = field(default_factory=lambda: Track(lowest))
    power: Track = field(default_factory=lambda: Track(highest))
    verdicts: Track = field(default_factory=lambda: Track(lowest))
    time_in_force: Micros = 0
    time_by_finding: Counter[Finding] = field(default_factory=Counter)
    stretches: list[Stretch] = field(default_factory=list)
    verdicts_left_out: int = 0
    _latest_order: list[Span] = field(default_factory=list)
    _stretches_kept: Counter[Finding] = field(default_factory=Counter)

    @property
    def finding(self) -> Finding | None:
        return min(self.time_by_finding, default=None)

    def add(self, record: Record, say: Wording, now: Micros) -> None:
        if span := verdict_span(record):
            self._judge(record, span, say)
            return
        self.course.add(record, say)
        if record.event in (events.PROFILE_RECEIVED, events.PROFILE_WITHDRAWN):
            self._revise(record, say, now)
        elif record.event in _DELIVERIES:
            self.delivered_at = self.delivered_at or record.time
        elif answer := _ANSWERS.get(record.event):
            if answer == "confirmed" and record.basis == events.DRIVEN_ONLY:
                answer = "driven"
            self.refusals += answer == "refused"
            # The answer to a withdrawal, or to a link's release, says nothing about the limit.
            if record.revision == self.about.revision and not is_release(record):
                self.answer = answer

    def _revise(self, record: Record, say: Wording, now: Micros) -> None:
        self.close_order(record.time)
        if record.event == events.PROFILE_WITHDRAWN:
            self.withdrawn_at = record.time
            return
        self.about, self.answer, self.delivered_at = ids_of(record), "", None
        self.ordered_at = record.time
        self.order_signed = bool(record.signed)
        if record.use_case != PROBE:
            what, self.when = terms(record.profile, say)
            self.what = what[0].upper() + what[1:]
        fields = {each.name: value for each, value in record.profile.ListFields()}
        fields.pop("points", None)
        self.profile = Profile(**fields)
        self._latest_order = _as_ordered(record, now + (now - record.time))

    def close_order(self, until: Micros) -> None:
        for span in clipped(self._latest_order, 0, until):
            self.ordered.add(span)
        self._latest_order = []

    def _judge(self, record: Record, span: Span, say: Wording) -> None:
        finding, measurement = Finding(span.value), record.measurement
        self.meter_id = record.meter_id
        self.verdicts.add(span)
        self.time_by_finding[finding] += max(span.length, 0)
        if self.profile is None:
            # The order and its answer lie before the period, but each verdict repeats them.
            self.delivered_at = self.delivered_at or measurement.delivered_at or None
            self.answer = self.answer or ("confirmed" if measurement.confirmed else "")
        reason = reason_of(record, say)
        stretch = Stretch(span.start, span.end, finding, reason, record.power_w, measurement.signed)
        if self.stretches and self.stretches[-1].goes_on_in(stretch):
            stretch = self.stretches[-1]
        else:
            self._stretches_kept[finding] += 1
            most = MOST_TROUBLE if finding is Finding.EXCEEDED else MOST_ROUTINE
            if self._stretches_kept[finding] > most:
                self.verdicts_left_out += 1
            else:
                self.stretches.append(stretch)
        stretch.end, stretch.allowed_w = span.end, measurement.allowed_w
        if record.HasField("mean_power_w"):
            stretch.highest_w = max(stretch.highest_w or 0, record.mean_power_w)
            self.power.add(span._replace(value=record.mean_power_w))


def _as_ordered(record: Record, horizon: Micros) -> list[Span]:
    """Little of what lies beyond `horizon`, so that a year's curve keeps its detail before it."""
    schedule, track = Schedule(record.profile, record.revision, 0, record.time), Track(lowest)
    at: Micros | None = record.time
    while at is not None and (at <= horizon or len(track.spans) < _STEPS_AHEAD):
        following = schedule.next_step(at)
        if (power_w := schedule.power_at(at)) is not None:
            track.add(Span(at, following or OPEN_END, power_w))
        at = following
    return track.spans


def ids_of(record: Record) -> Record:
    return Record(**{name: getattr(record, name) for name in _IDS if record.HasField(name)})
