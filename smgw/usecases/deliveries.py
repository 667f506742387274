"""Gets each revision to its device, and records what the gateway saw of that."""

from collections.abc import Callable
from dataclasses import replace

from audit.schema.record_pb2 import CONFIRMATION_OVERDUE, DEVICE_NOTIFIED, PROFILE_FETCHED
from han.mqtt.host import Message
from profiles import strict_json
from profiles.mapping import to_json
from profiles.refusal import NotFound
from profiles.strict_json import JsonObject
from profiles.times import SECOND
from smgw.clock import Clock
from smgw.store.change import Change
from smgw.store.store import Store
from smgw.tasks import Tasks, aside_if_large
from smgw.timers import Timers
from smgw.usecases.devices import Devices
from smgw.usecases.limits import Limits
from smgw.usecases.revisions import Revision, Revisions

MAX_INLINE_BYTES = 16 * 1024
# No point is shorter than {"at":"2027-01-11T06:30:00Z"} and a comma.
_SHORTEST_POINT = 30
# After a restart, a device gets at least this long to come back before its answer is overdue.
_RECONNECT_S = 5


class Deliveries:
    def __init__(
        self,
        store: Store,
        clock: Clock,
        timers: Timers,
        tasks: Tasks,
        devices: Devices,
        revisions: Revisions,
        limits: Limits,
        publish: Callable[[Message], None],
    ) -> None:
        self._store, self._clock, self._timers, self._tasks = store, clock, timers, tasks
        self._devices, self._revisions, self._limits = devices, revisions, limits
        self._publish = publish
        self._gateway_id = store.checkpoint.gateway_id

    def start(self) -> None:
        for revision in self._revisions.live():
            self._await_answer(revision)

    def announce(self, revision: Revision, change: Change) -> None:
        """The notice is the first thing to happen once the change is on disk."""
        change.then(lambda: self._publish(self._notice(revision)))
        change.then(lambda: self._await_answer(revision))

    def repeat_unanswered(self, cls_id: str, send: Callable[[Message], None]) -> None:
        for revision in list(self._revisions.live(cls_id)):
            if revision.progress.accepted is None:
                send(self._notice(revision))

    def control(self, cls_id: str) -> JsonObject:
        return {
            "cls_id": cls_id,
            "limits": [to_json(limit) for limit in self._limits.of(cls_id)],
            "profiles": [
                revision.summary() | {"answered": revision.progress.accepted is not None}
                for revision in self._revisions.live(cls_id)
            ],
        }

    async def fetch(self, cls_id: str, profile_id: str) -> bytes:
        if (revision := self._revisions.of_device(cls_id, profile_id)) is None:
            raise NotFound("id: this device has no such profile")
        size = len(revision.record.profile.points) * _SHORTEST_POINT
        body = await aside_if_large(
            size, lambda: strict_json.dumps(revision.document(self._gateway_id))
        )
        await self._delivered(revision.id, revision.number, notified=False, fetched=True)
        await self._store.settled()
        return body

    def _notice(self, revision: Revision) -> Message:
        notice: JsonObject = {
            "profile_id": revision.id,
            "revision": revision.number,
            "gateway_id": self._gateway_id,
            "profile_sha256": revision.record.profile_sha256.hex(),
        }
        payload, profile_id, number = b"", revision.id, revision.number
        if revision.withdrawn:
            notice["withdrawn"] = True
        elif len(revision.record.profile.points) * _SHORTEST_POINT <= MAX_INLINE_BYTES:
            profile = strict_json.dumps(revision.document(self._gateway_id))
            if len(profile) <= MAX_INLINE_BYTES:
                payload = b'%s,"profile":%s}' % (strict_json.dumps(notice)[:-1], profile)
        inline = bool(payload)

        def acknowledged() -> None:
            self._tasks.spawn(self._delivered(profile_id, number, notified=True, fetched=inline))

        topic = f"cls/{revision.cls_id}/notice"
        return Message(topic, payload or strict_json.dumps(notice), on_acknowledged=acknowledged)

    async def _delivered(
        self, profile_id: str, number: int, *, notified: bool, fetched: bool
    ) -> None:
        async with self._revisions.holding(profile_id, number) as revision:
            if revision is None:
                return
            progress, records, now = revision.progress, [], self._clock.now()
            if notified and not progress.notified_at:
                progress = replace(progress, notified_at=now)
                records.append(revision.about(DEVICE_NOTIFIED))
            if fetched and not progress.fetched_at:
                progress = replace(progress, fetched_at=now)
                records.append(revision.about(PROFILE_FETCHED))
            if records:
                self._revisions.note(revision, progress, *records)

    def _await_answer(self, revision: Revision) -> None:
        device = self._devices.get(revision.cls_id)
        # A link answers for single values, not for profiles.
        if device is None or device.HasField("link") or not _is_open(revision):
            return
        # Revising a profile does not put off the deadline of the first unanswered revision.
        if self._timers.is_set((self, revision.id)):
            return
        waited_s = (self._clock.now() - revision.record.time) / SECOND
        profile_id, number = revision.id, revision.number
        self._timers.after(
            (self, profile_id),
            max(device.confirm_within_s - waited_s, _RECONNECT_S),
            lambda: self._tasks.spawn(self._overdue(profile_id, number, device.confirm_within_s)),
        )

    def answered(self, revision: Revision) -> None:
        if revision.is_latest:
            self._timers.cancel((self, revision.id))

    async def _overdue(self, profile_id: str, number: int, within_s: int) -> None:
        async with self._revisions.holding(profile_id, number) as revision:
            latest = self._revisions.latest(profile_id)
            if not (revision and latest and _is_open(latest)):
                return
            if _is_open(revision):
                record = revision.about(CONFIRMATION_OVERDUE)
                seen = (
                    "it was delivered" if revision.progress.delivered_at else "no delivery was seen"
                )
                record.reason = f"no answer within {within_s} s; {seen}"
                self._revisions.note(revision, replace(revision.progress, overdue=True), record)
            if latest.number != number:
                self._await_answer(latest)


def _is_open(revision: Revision) -> bool:
    return (
        revision.progress.accepted is None
        and not revision.progress.overdue
        and not revision.progress.abandoned
    )
