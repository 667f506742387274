"""Holds each limit against its device's meter, and records the verdicts (UC 10)."""

from dataclasses import dataclass, field

from audit.schema.record_pb2 import Record
from lmn.obis import EXPORT_ENERGY, IMPORT_ENERGY
from lmn.telegram import energy_register
from profiles.ranking import Channel, Outlook, Value
from profiles.schedule import Schedule
from profiles.schema.profile_pb2 import PRODUCTION
from profiles.schema.verdict_pb2 import Reading
from profiles.watch import Terms, Verdict, Watch
from smgw.clock import Clock
from smgw.signals import Signal
from smgw.store.change import Change
from smgw.store.store import Store
from smgw.timers import Timers
from smgw.usecases.devices import Devices
from smgw.usecases.kept_runs import KeptRun
from smgw.usecases.limits import Limits
from smgw.usecases.metering import Heard, Metering
from smgw.usecases.meters import Meters
from smgw.usecases.revisions import Revision, Revisions


@dataclass
class _Watched:
    watch: Watch = field(default_factory=Watch)
    run: KeptRun = field(default_factory=KeptRun)
    bound: Value | None = None
    # The revision behind the bound that is being watched, and the user whose device it is.
    revision: Revision | None = None
    operator: str = ""


class Monitoring:
    def __init__(
        self,
        store: Store,
        clock: Clock,
        timers: Timers,
        devices: Devices,
        meters: Meters,
        metering: Metering,
        revisions: Revisions,
        limits: Limits,
    ) -> None:
        self._store, self._clock, self._timers = store, clock, timers
        self._devices, self._meters = devices, meters
        self._revisions, self._limits = revisions, limits
        self._watched: dict[Channel, _Watched] = {}
        # Listeners may add to the change that holds the verdict's record.
        self.judged: Signal[[Record, Terms, Change]] = Signal()
        limits.reviewed.connect(self._follow)
        devices.changed.connect(lambda cls_id, _: self._follow_device(cls_id))
        meters.changed.connect(lambda *_: self._follow_all())
        metering.telegram.connect(self._heard)
        metering.signed.connect(self._heard)
        metering.index_jumped.connect(self._index_jumped)
        metering.watched_registers = self._watched_registers
        timers.clock_stepped.connect(lambda _: self._clock_stepped())

    def stop(self) -> None:
        for channel in list(self._watched):
            self._follow(channel, None)

    def _follow_all(self) -> None:
        for cls_id in self._devices:
            self._follow_device(cls_id)

    def _follow_device(self, cls_id: str) -> None:
        for channel in self._limits.channels(cls_id):
            self._follow(channel, self._limits.outlook(channel))

    def _follow(self, channel: Channel, outlook: Outlook | None) -> None:
        bound = outlook.in_force.bound if outlook else None
        terms = self._terms(channel, bound.source) if bound else None
        self._await_other_terms(channel, bound is not None)
        if terms is None and channel not in self._watched:
            return
        watched = self._watched.setdefault(channel, _Watched())
        if (bound, terms) == (watched.bound, watched.watch.terms):
            return
        watched.bound = bound
        before, power_w = watched.watch.terms, bound.power_w if bound else None
        verdict = watched.watch.bound_changed(self._clock.now(), power_w, terms)
        self._record(channel, verdict, before)
        # A run of kept intervals is about one limit of one revision.
        self._write(watched.run.end())
        if bound and terms:
            watched.revision = self._revisions.find(bound.source.profile.id, bound.source.revision)
            watched.operator = terms.operator
        self._await_readings(channel)
        if terms is None:
            del self._watched[channel]

    def _await_other_terms(self, channel: Channel, is_bound: bool) -> None:
        """A profile that asks for monitoring may start or end without the limit changing."""
        self._timers.cancel((self, channel, Terms))
        if is_bound and (device := self._devices.get(channel.cls_id)) and device.meter_id:
            now, ranking = self._clock.now(), self._limits.ranking(channel)
            steps = (each.next_step(now) for each in ranking if each.profile.HasField("monitoring"))
            if step := min(filter(None, steps), default=None):
                self._timers.at((self, channel, Terms), step, lambda: self._limits.review(channel))

    def _terms(self, channel: Channel, governing: Schedule) -> Terms | None:
        device = self._devices.get(channel.cls_id)
        if device is None or (meter := self._meters.get(device.meter_id)) is None:
            return None
        # Whoever asked for monitoring still gets it while another's limit is in force.
        now = self._clock.now()
        for schedule in (governing, *self._limits.ranking(channel)):
            monitoring = schedule.profile.monitoring
            if (
                schedule.profile.HasField("monitoring")
                and monitoring.meter_id in ("", device.meter_id)
                and schedule.power_at(now) is not None
            ):
                ratio, netting = meter.transformer_ratio, meter.netting
                return Terms(
                    governing.profile.id,
                    monitoring,
                    device.meter_id,
                    ratio,
                    netting,
                    device.operator,
                )
        return None

    def _watches_of(self, meter_id: str) -> dict[Channel, Watch]:
        return {
            channel: watched.watch
            for channel, watched in self._watched.items()
            if watched.watch.terms and watched.watch.terms.meter_id == meter_id
        }

    def _watched_registers(self, meter_id: str) -> list[str]:
        return [
            EXPORT_ENERGY if channel.direction == PRODUCTION else IMPORT_ENERGY
            for channel in self._watches_of(meter_id)
        ]

    def _heard(self, meter_id: str, heard: Heard) -> None:
        trusted, signed_too = self._clock.trusted, heard.telegram.signed_too
        for channel, watch in self._watches_of(meter_id).items():
            if reading := _reading(heard, channel):
                verdict = watch.reading(reading, clock_trusted=trusted, signed_too=signed_too)
                self._record(channel, verdict, watch.terms)
                self._await_readings(channel)

    def _index_jumped(self, meter_id: str) -> None:
        for watch in self._watches_of(meter_id).values():
            watch.index_jumped()

    def _await_readings(self, channel: Channel) -> None:
        watch = self._watched[channel].watch

        def missing() -> None:
            self._record(channel, watch.readings_missing(self._clock.now()), watch.terms)
            self._await_readings(channel)

        if watch.deadline is None:
            self._timers.cancel((self, channel))
        else:
            self._timers.at((self, channel), watch.deadline, missing)

    def _clock_stepped(self) -> None:
        for channel, watched in self._watched.items():
            self._record(
                channel, watched.watch.clock_stepped(self._clock.now()), watched.watch.terms
            )
            self._await_readings(channel)

    def _record(self, channel: Channel, verdict: Verdict | None, terms: Terms | None) -> None:
        watched = self._watched[channel]
        if verdict is None or terms is None or watched.revision is None:
            return
        record = watched.revision.about(verdict.outcome.value)
        record.MergeFrom(
            Record(
                operator=watched.operator,
                meter_id=terms.meter_id,
                power_w=verdict.limit_w,
                mean_power_w=verdict.mean_power_w,
                reason=verdict.doubt.value if verdict.doubt else None,
                measurement=verdict.measurement,
            )
        )
        progress, measurement = watched.revision.progress, record.measurement
        measurement.delivered = progress.delivered_at is not None
        measurement.confirmed = progress.accepted is True
        if progress.delivered_at:
            measurement.delivered_at = progress.delivered_at
        if progress.accepted and progress.answered_at:
            measurement.confirmed_at = progress.answered_at
        change = self._store.change(*watched.run.add(record))
        if change.records and change.records[-1] is record:
            self.judged(record, terms, change)
        self._store.note(change)

    def _write(self, records: list[Record]) -> None:
        self._store.note(self._store.change(*records))


def _reading(heard: Heard, channel: Channel) -> Reading | None:
    register = energy_register(heard.telegram, export=channel.direction == PRODUCTION)
    if register is None or abs(register.raw) >= 2**63:
        return None
    return Reading(
        time=heard.time,
        value=register.raw,
        scaler=register.scaler,
        seconds_index=heard.telegram.seconds_index,
        status=register.status,
        signed=register.signature,
    )
