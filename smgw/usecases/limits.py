"""The limit in force on each channel. It changes on time by itself."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field

from audit.schema.record_pb2 import LIMIT_CHANGED, Record
from profiles.ranking import Channel, InForce, Outlook, Ranking
from profiles.schema.profile_pb2 import CONSUMPTION, PRODUCTION, Direction, Limit
from profiles.schema.setup_pb2 import Device
from profiles.strict_json import JsonObject
from smgw.signals import Signal
from smgw.store.change import Change
from smgw.store.database import Damaged
from smgw.store.store import Store
from smgw.tasks import Tasks
from smgw.timers import Timers
from smgw.usecases.devices import Devices
from smgw.usecases.revisions import Revision, Revisions

_KIND = "limit"
# How long a scheduled change waits for a command that is being committed for the same device.
_COMMIT_PATIENCE_S = 0.5


@dataclass
class _Course:
    ranking: Ranking = field(default_factory=Ranking)
    # What the log last said of this channel; empty for unlimited.
    recorded: JsonObject = field(default_factory=dict)
    outlook: Outlook | None = None


def _summary(in_force: InForce) -> JsonObject:
    return {
        name: [value.power_w, value.source.profile.id, value.source.revision]
        for name, value in zip(("limit", "setpoint"), in_force, strict=True)
        if value
    }


def _key(channel: Channel) -> str:
    return f"{channel.cls_id}/{channel.plant}/{Direction.Name(channel.direction)}"


class Limits:
    def __init__(
        self,
        store: Store,
        timers: Timers,
        tasks: Tasks,
        devices: Devices,
        revisions: Revisions,
    ) -> None:
        self._store, self._timers, self._tasks = store, timers, tasks
        self._devices, self._revisions = devices, revisions
        self._courses: dict[str, dict[Channel, _Course]] = {}
        # At every change, also of how long a limit lasts; with None when the device is removed.
        # `cause` is the revision whose arrival or end brought it about, where one did.
        self.changed: Signal[[Channel, Outlook | None, Revision | None]] = Signal()
        # Also when a profile that is not in force has come or gone.
        self.reviewed: Signal[[Channel, Outlook | None]] = Signal()
        devices.changed.connect(self._device_changed)
        devices.removing.connect(self._removing)
        timers.clock_stepped.connect(lambda _: self._refresh_all())

    def start(self) -> None:
        for key, recorded in self._store.state.load(_KIND).items():
            cls_id, plant, direction = key.split("/")
            channel = Channel(
                cls_id, plant, CONSUMPTION if direction == "CONSUMPTION" else PRODUCTION
            )
            self._course(channel).recorded = recorded
            for _, profile_id, _ in recorded.values():
                if not self._revisions.was_used(profile_id):
                    raise Damaged(f"profile {profile_id} has been removed from the stored state")
        for revision in self._revisions.live():
            if revision.schedule and revision.channel:
                course = self._course(revision.channel)
                course.ranking = course.ranking.replace(None, revision.schedule)
        for cls_id in self._devices:
            self._device_changed(cls_id, self._devices.get(cls_id))

    def channels(self, cls_id: str) -> list[Channel]:
        return sorted(self._courses.get(cls_id, ()))

    def ranking(self, channel: Channel) -> Ranking:
        return self._course(channel).ranking

    def outlook(self, channel: Channel) -> Outlook:
        return self._course(channel).outlook or Outlook(InForce())

    def of(self, cls_id: str) -> list[Limit]:
        return [self.outlook(channel).to_limit(channel) for channel in self.channels(cls_id)]

    def plan(self, change: Change, revision: Revision) -> None:
        """Adds what a new revision does to the limit to the change that receives it."""
        if (channel := revision.channel) is None:
            return
        course = self._courses.get(channel.cls_id, {}).get(channel) or _Course()
        earlier = (each for each in course.ranking if each.profile.id == revision.id)
        old = next(earlier, None) if revision.number > 1 else None
        in_force = course.ranking.replace(old, revision.schedule).at(change.time)
        before = course.recorded
        planned = self._record(change, channel, before, in_force, revision)

        def apply() -> None:
            course = self._course(channel)
            course.ranking = course.ranking.replace(old, revision.schedule)
            # Unless a scheduled change has been recorded behind this one meanwhile.
            if course.recorded is before or not (course.recorded or before):
                course.recorded = planned
            self._refresh(channel, revision)

        change.then(apply)

    def _course(self, channel: Channel) -> _Course:
        courses = self._courses.setdefault(channel.cls_id, {})
        if channel not in courses:
            courses[channel] = _Course()
        return courses[channel]

    def _record(
        self,
        change: Change,
        channel: Channel,
        before: JsonObject,
        in_force: InForce,
        cause: Revision | None,
    ) -> JsonObject:
        if (summary := _summary(in_force)) == before:
            return before
        # A value is named after its own profile; a release after the one that has ended.
        part = "limit" if summary.get("limit") != before.get("limit") else "setpoint"
        _, profile_id, number = summary.get(part) or before[part]
        if not (cause and cause.id == profile_id):
            cause = self._revisions.find(profile_id, number)
        record = change.record(cause.about(LIMIT_CHANGED) if cause else Record(event=LIMIT_CHANGED))
        record.cls_id, record.direction = channel.cls_id, channel.direction
        record.limited = in_force.limit is not None
        if channel.plant:
            record.plant = channel.plant
        if in_force.limit:
            record.power_w = in_force.limit.power_w
        if in_force.setpoint:
            record.setpoint_w = in_force.setpoint.power_w
        change.put(_KIND, _key(channel), summary)
        return summary

    def _refresh(self, channel: Channel, cause: Revision | None = None) -> None:
        course, change = self._course(channel), self._store.change()
        outlook = course.ranking.outlook(change.time)
        course.recorded = self._record(change, channel, course.recorded, outlook.in_force, cause)
        # The profile is committed, so the device hears of this even if the record has to wait.
        self._store.note(change)
        if outlook.next_change is None:
            self._timers.cancel((self, channel))
        else:
            self._timers.at((self, channel), outlook.next_change, lambda: self.review(channel))
        if outlook != course.outlook:
            before, course.outlook = course.outlook, outlook
            ended = before.in_force.bound if before and not outlook.in_force.bound else None
            if ended and cause is None:
                cause = self._revisions.find(ended.source.profile.id, ended.source.revision)
            self.changed(channel, outlook, cause)
        self.reviewed(channel, outlook)

    def review(self, channel: Channel) -> None:
        """Brings a channel up to the present."""
        if self._devices.is_locked(channel.cls_id):
            self._tasks.spawn(self._review_after_commit(channel))
        else:
            self._step(channel)

    async def _review_after_commit(self, channel: Channel) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_COMMIT_PATIENCE_S), self._devices.lock(channel.cls_id):
                pass
        if channel in self._courses.get(channel.cls_id, ()):
            self._step(channel)

    def _step(self, channel: Channel) -> None:
        course = self._course(channel)
        # Time never goes back behind a record, so what had ended by then stays ended.
        settled = self._store.latest_time
        course.ranking = Ranking(
            each for each in course.ranking if each.end is None or each.end > settled
        )
        self._refresh(channel)

    def _refresh_all(self) -> None:
        for courses in self._courses.values():
            for channel in courses:
                self.review(channel)

    def _device_changed(self, cls_id: str, device: Device | None) -> None:
        if device is None:
            for channel in self._courses.pop(cls_id, ()):
                self._timers.cancel((self, channel))
                self.changed(channel, None, None)
                self.reviewed(channel, None)
            return
        for plant in ("", *device.plants):
            for direction in (CONSUMPTION, PRODUCTION):
                self._course(Channel(cls_id, plant, direction))
        for channel in self.channels(cls_id):
            self._refresh(channel)

    def _removing(self, cls_id: str, change: Change) -> None:
        for channel, course in self._courses.get(cls_id, {}).items():
            self._record(change, channel, course.recorded, InForce(), None)
            change.delete(_KIND, _key(channel))
