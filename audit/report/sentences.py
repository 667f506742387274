"""What a record says, in plain words."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from audit.report.spans import verdict_span
from audit.report.wording import Wording, printable
from audit.schema import record_pb2 as events
from audit.schema.record_pb2 import Basis, Event, Record
from profiles.schema.profile_pb2 import PROBE, SWITCHING_SCHEDULE, Direction, Profile, UseCase
from profiles.times import MILLISECOND, Micros

_TONES = {
    "good": "LIMIT_KEPT PROFILE_CONFIRMED LIMIT_ACCEPTED FILE_CONFIRMED COMMAND_ACCEPTED"
    " DEVICE_REACHABLE METER_RECOVERED",
    "bad": "LIMIT_EXCEEDED BREACH_REPORTED PROFILE_REFUSED LIMIT_REFUSED FILE_REFUSED"
    " COMMAND_REFUSED",
    "doubt": "LIMIT_UNVERIFIABLE CONFIRMATION_OVERDUE DEVICE_UNREACHABLE PROFILE_REJECTED"
    " ACK_REJECTED FILE_REJECTED ACCESS_DENIED CERTIFICATE_EXPIRING LINK_FAULT METER_FAULT LOG_GAP"
    " CLOCK_STEPPED CLOCK_OFFSET PROXY_FAILED GATEWAY_RESTORED GWA_SILENT",
    "order": "PROFILE_RECEIVED PROFILE_WITHDRAWN LIMIT_CHANGED COMMAND_RECEIVED",
}
TONE_OF = {Event.Value(name): tone for tone, names in _TONES.items() for name in names.split()}


@dataclass(frozen=True)
class Told:
    number: int
    time: Micros
    signed: bool
    tone: str
    text: str
    # Reasons and reservations, each a sentence of its own.
    notes: list[str]


def tell(record: Record, say: Wording) -> Told:
    key = _key(record)
    tone = "plain" if key.endswith("_driven") else TONE_OF.get(record.event, "plain")
    text, notes = _sentence(key, record, say), [*_notes(record, say)]
    return Told(record.number, record.time, bool(record.signed), tone, text, notes)


def subject(cls_id: str, plant: str) -> str:
    return f"{cls_id} ({plant})" if plant else cls_id


def flow(direction: Direction, say: Wording) -> str:
    return say(f"word.{Direction.Name(direction)}")


def kind_of_order(use_case: UseCase, say: Wording) -> str:
    return say(f"word.{UseCase.Name(use_case)}")


def terms(profile: Profile, say: Wording) -> tuple[str, str]:
    """What a profile orders, and for when."""
    powers = {point.power_w for point in profile.points if point.HasField("power_w")}
    kind = "setpoint" if profile.use_case == SWITCHING_SCHEDULE else "limit"
    what = say(
        f"terms.{kind if powers else 'free'}{'_range' if len(powers) > 1 else ''}",
        flow=flow(profile.direction, say),
        low=say.power(min(powers, default=0)),
        high=say.power(max(powers, default=0)),
    )
    start = max([profile.valid_from, *(point.at for point in profile.points[:1])])
    if profile.HasField("valid_until"):
        return what, say.period(start, profile.valid_until)
    return what, say("terms.open_ended", start=say.moment(start))


def is_release(record: Record) -> bool:
    return record.HasField("limited") and not record.limited


def reason_of(record: Record, say: Wording) -> str:
    """A device's own words are quoted. The gateway's are translated where there is a phrase."""
    if record.HasField("ack"):
        return say("word.quoted", text=printable(record.reason))
    return "; ".join(_translated(part, say) for part in printable(record.reason).split("; "))


def _translated(cause: str, say: Wording) -> str:
    key = "cause." + re.sub("[0-9]+", "N", cause)
    return say(key, n="".join(re.findall("[0-9]+", cause))) if say.knows(key) else cause


def _key(record: Record) -> str:
    variant = ""
    match record.event:
        case events.PROFILE_RECEIVED | events.PROFILE_CONFIRMED if record.use_case == PROBE:
            variant = "_probe"
        case events.PROFILE_RECEIVED if record.revision > 1:
            variant = "_again"
        case events.LIMIT_CHANGED if record.HasField("setpoint_w"):
            variant = "_both" if record.limited else "_setpoint"
        case events.LIMIT_ACCEPTED | events.COMMAND_ACCEPTED if record.basis == events.DRIVEN_ONLY:
            variant = "_driven"
        case events.LIMIT_CHANGED if not record.limited:
            variant = "_released"
        case events.LIMIT_KEPT if record.measurement.intervals > 1:
            variant = "_run"
        case events.LIMIT_REFUSED if is_release(record):
            variant = "_released"
        case events.CONFIRMATION_OVERDUE if not record.profile_id:
            variant = "_other"
        case events.ACCESS_DENIED | events.CERTIFICATE_EXPIRING if record.cls_id:
            variant = "_device"
        case events.DEVICE_PAIRED if record.pinned_by == events.FIRST_USE:
            variant = "_first_use"
    return f"event.{Event.Name(record.event)}{variant}"


def _sentence(key: str, record: Record, say: Wording) -> str:
    power = say.power(record.power_w)
    return say(
        key,
        device=subject(record.cls_id, record.plant) or say("word.unknown_device"),
        order=printable(record.profile_id),
        kind=kind_of_order(record.use_case, say),
        who=say.partner(record.market_partner_id),
        terms=", ".join(terms(record.profile, say)) if record.HasField("profile") else "",
        flow=flow(record.direction, say),
        power=power,
        value=say("word.release") if is_release(record) else say("word.value", power=power),
        setpoint=say.power(record.setpoint_w),
        mean=say.power(record.mean_power_w),
        meter=record.meter_id,
        user=record.user,
        file=record.file,
        command=record.command.command,
        until=say.moment(record.until),
        offset=say.duration(abs(record.offset_ms) * MILLISECOND),
        way=say("word.back" if record.offset_ms < 0 else "word.forward"),
    )


def _notes(record: Record, say: Wording) -> Iterator[str]:
    if span := verdict_span(record):
        start, end = (say.near(moment, record.time, seconds=True) for moment in span[:2])
        yield say("note.interval", start=start, end=end)
    if record.event == events.LIMIT_KEPT and record.mean_power_w > record.power_w:
        yield say("note.tolerance", power=say.power(record.measurement.allowed_w))
    if record.reason:
        yield say("note.reason", text=reason_of(record, say))
    if text := record.profile.below_minimum_reason:
        yield say("note.below_minimum", text=printable(text))
    if record.HasField("basis"):
        yield say(f"note.{Basis.Name(record.basis)}")
    if record.event == events.LIMIT_REFUSED and record.HasField("power_w"):
        yield say("note.sent", power=say.power(record.power_w))
    if record.ack.HasField("power_w"):
        yield say("note.stated_power", power=say.power(record.ack.power_w))
    if record.count > 1:
        yield say("note.repeated", count=say.number(record.count))
    if record.late:
        yield say("note.late")
    if record.HasField("clock_trusted") and not record.clock_trusted:
        yield say("note.clock")
