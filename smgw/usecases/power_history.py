"""Follows power, limits and verdicts for the portal's chart. None of this is evidence.

The chart never searches the log, so it costs the same however long that grows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from audit.report.spans import Series, Span, Track, clipped, lowest, verdict_span
from audit.schema.record_pb2 import Record
from han.principal import Principal, Role
from profiles.ranking import Channel, Outlook
from profiles.schema.profile_pb2 import Direction
from profiles.times import SECOND, Micros
from smgw.clock import Clock
from smgw.store.store import Store
from smgw.timers import Timers
from smgw.usecases.day_tracks import LIMIT, POWER, VERDICTS, DayTracks
from smgw.usecases.devices import Devices
from smgw.usecases.limits import Limits
from smgw.usecases.metering import Heard, Metering
from smgw.usecases.meters import Meters
from smgw.usecases.power_samples import PowerSamples

SAVE_EVERY_S = 900
_FRESH: Micros = 60 * SECOND
# A chart of no more than this shows the samples themselves.
_CLOSE_UP: Micros = 7200 * SECOND


class _Bound(NamedTuple):
    user: str
    power_w: int
    since: Micros
    since_monotonic: float


@dataclass
class _Measured:
    # The devices behind a meter, each with its user, where that user may see the meter.
    users: dict[str, str]
    samples: PowerSamples


class PowerHistory:
    def __init__(
        self,
        store: Store,
        clock: Clock,
        timers: Timers,
        devices: Devices,
        meters: Meters,
        metering: Metering,
        limits: Limits,
        tracks: DayTracks,
    ) -> None:
        self._clock, self._timers, self._tracks = clock, timers, tracks
        self._devices, self._meters, self._limits = devices, meters, limits
        self._bounds: dict[Channel, _Bound] = {}
        self._measured: dict[str, _Measured] = {}
        self._verdicts: dict[Channel, Record] = {}
        limits.changed.connect(lambda channel, outlook, _: self._follow(channel, outlook))
        devices.changed.connect(lambda cls_id, _: self._device_changed(cls_id))
        meters.changed.connect(lambda meter_id, _: self._measured.pop(meter_id, None))
        metering.telegram.connect(self._heard)
        store.recorded.connect(self._recorded)
        timers.clock_stepped.connect(lambda _: self._catch_up())
        timers.after(self, SAVE_EVERY_S, self.save)

    def save(self) -> None:
        self._catch_up()
        self._tracks.save()
        self._timers.after(self, SAVE_EVERY_S, self.save)

    def series(self, user: str, channel: Channel, start: Micros, end: Micros) -> Series:
        self._follow(channel, self._limits.outlook(channel))
        # The meter measures the device as a whole.
        power = self._tracks.read(POWER, user, channel._replace(plant=""), start, end)
        recent = self._recent(user, channel.cls_id, channel.direction)
        if recent and end - start <= _CLOSE_UP:
            power = [*clipped(power, start, recent[0].start), *clipped(recent, start, end)]
        limit, verdicts = (
            # Joins what midnight has cut.
            Track(lowest, 0, self._tracks.read(name, user, channel, start, end)).spans
            for name in (LIMIT, VERDICTS)
        )
        return Series(limit, power, verdicts)

    def power_now(self, user: str, cls_id: str, direction: Direction) -> int | None:
        recent = self._recent(user, cls_id, direction)
        return recent[-1].value if recent and self._clock.now() - recent[-1].end < _FRESH else None

    def latest_verdict(self, user: str, channel: Channel) -> Record | None:
        verdict = self._verdicts.get(channel)
        return verdict if verdict and verdict.operator == user else None

    def was_ever_limited(self, user: str, channel: Channel) -> bool:
        return channel in self._bounds or self._tracks.has(LIMIT, user, channel)

    def _recent(self, user: str, cls_id: str, direction: Direction) -> Sequence[Span]:
        for measured in self._measured.values():
            if measured.users.get(cls_id) == user:
                return measured.samples.recent[direction]
        return ()

    def _follow(self, channel: Channel, outlook: Outlook | None) -> None:
        now, monotonic = self._clock.now(), self._clock.monotonic()
        if before := self._bounds.pop(channel, None):
            # Time that the clock has jumped over was not spent under a limit.
            longest = round((monotonic - before.since_monotonic + 2) * SECOND)
            span = Span(before.since, min(now, before.since + longest), before.power_w)
            self._tracks.add(LIMIT, before.user, channel, span)
        bound = outlook.in_force.bound if outlook else None
        if bound is None:
            self._verdicts.pop(channel, None)
        elif user := self._devices.operator_of(channel.cls_id):
            self._bounds[channel] = _Bound(user, bound.power_w, now, monotonic)

    def _catch_up(self) -> None:
        for channel in list(self._bounds):
            self._follow(channel, self._limits.outlook(channel))

    def _device_changed(self, cls_id: str) -> None:
        for channel in self._limits.channels(cls_id):
            self._follow(channel, self._limits.outlook(channel))
        # No sample spans a change of user.
        self._measured = {
            meter_id: measured
            for meter_id, measured in self._measured.items()
            if measured.users == self._users_behind(meter_id)
        }

    def _users_behind(self, meter_id: str) -> dict[str, str]:
        devices = {cls_id: self._devices.known(cls_id).settings for cls_id in self._devices}
        users = {name: each.operator for name, each in devices.items() if each.meter_id == meter_id}
        entitled = {
            user
            for user in set(users.values()) - {""}
            if self._meters.belongs_to(Principal(Role.CONSUMER, user), meter_id)
        }
        return {cls_id: user for cls_id, user in users.items() if user in entitled}

    def _heard(self, meter_id: str, heard: Heard) -> None:
        if (meter := self._meters.get(meter_id)) is None:
            return
        if meter_id not in self._measured:
            samples = PowerSamples(meter.transformer_ratio)
            self._measured[meter_id] = _Measured(self._users_behind(meter_id), samples)
        measured = self._measured[meter_id]
        for direction, span in measured.samples.take(heard) if measured.users else ():
            for cls_id, user in measured.users.items():
                self._tracks.add(POWER, user, Channel(cls_id, "", direction), span)

    def _recorded(self, record: Record) -> None:
        if record.operator and (span := verdict_span(record)):
            channel = Channel(record.cls_id, record.plant, record.direction)
            self._tracks.add(VERDICTS, record.operator, channel, span)
            if channel in self._bounds:
                self._verdicts[channel] = record
