"""The revisions of all profiles, and how far each has got with its device."""

import itertools
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from audit.schema.record_pb2 import Event, Record
from profiles.document import profile_document
from profiles.mapping import to_json
from profiles.ranking import Channel
from profiles.refusal import Conflict
from profiles.schedule import Schedule
from profiles.schema.profile_pb2 import PROBE
from profiles.strict_json import JsonObject
from profiles.times import SECOND, Micros, format_time
from smgw.clock import Clock
from smgw.store.change import NEVER, Change
from smgw.store.store import Store
from smgw.timers import Timers
from smgw.usecases.devices import Devices

KIND = "revision"
# How long a profile that has ended is still offered to a device that has not answered it.
OFFERED_AFTER_END = 7 * 86_400 * SECOND

MAX_LIVE_POINTS, _ALWAYS_ROOM_FOR = 400_000, 100
_RECENT_REVISIONS, _RECENT_POINTS = 16, 50_000
_ORDER = ("cls_id", "profile_id", "revision", "transaction_id", "market_id", "market_partner_id")
_ABOUT = (*_ORDER, "plant", "direction", "use_case")


@dataclass(frozen=True)
class Progress:
    notified_at: Micros | None = None
    fetched_at: Micros | None = None
    answered_at: Micros | None = None
    accepted: bool | None = None
    overdue: bool | None = None
    # There is no device left to answer it.
    abandoned: bool | None = None
    # The records of its acks, or their numbers.
    answers: Sequence[Record | int] | None = None

    @property
    def delivered_at(self) -> Micros | None:
        return self.fetched_at or self.notified_at or self.answered_at


@dataclass(eq=False)
class Revision:
    # PROFILE_RECEIVED or PROFILE_WITHDRAWN. The profile is stored nowhere but in its evidence.
    record: Record
    # The highest sequence of any signed command for this id so far.
    sequence: int | None = None
    progress: Progress = Progress()
    # Only while it is the latest revision, and not for a probe or a withdrawal.
    schedule: Schedule | None = None
    is_latest: bool = True
    # The document that was hashed, until the notice has used it.
    draft: JsonObject | None = None
    _about: bytes | None = field(default=None, init=False)

    @property
    def id(self) -> str:
        return self.record.profile_id

    @property
    def number(self) -> int:
        return self.record.revision

    @property
    def cls_id(self) -> str:
        return self.record.cls_id

    @property
    def withdrawn(self) -> bool:
        return self.record.profile.withdrawn

    @property
    def channel(self) -> Channel | None:
        record = self.record
        return (
            None
            if record.use_case == PROBE
            else Channel(self.cls_id, record.plant, record.direction)
        )

    @property
    def state(self) -> str:
        if self.withdrawn:
            return "WITHDRAWN"
        if self.progress.accepted is not None:
            return "CONFIRMED" if self.progress.accepted else "REFUSED"
        return "FETCHED" if self.progress.fetched_at else "PENDING"

    def about(self, event: Event | str) -> Record:
        """A record of `event` that names this revision and the order behind it."""
        if self._about is None:
            source = self.record
            fields = {name: getattr(source, name) for name in _ABOUT if source.HasField(name)}
            self._about = Record(**fields).SerializeToString()
        record = Record(event=event)
        record.MergeFromString(self._about)
        return record

    def document(self, gateway_id: str) -> JsonObject:
        draft, self.draft = self.draft, None
        document = draft or profile_document(self.record.profile, self.number, gateway_id)
        return document | {"profile_sha256": self.record.profile_sha256.hex()}

    def summary(self) -> JsonObject:
        """All but the points."""
        return {
            **to_json(self.about(self.record.event), skip=("event", "profile_id")),
            **to_json(self.record.profile, skip=("points",)),
            "state": self.state,
            "profile_sha256": self.record.profile_sha256.hex(),
            "received_at": format_time(self.record.time),
        }


class Revisions:
    """Memory holds the latest revision of each profile that still matters; the rest is on disk."""

    def __init__(self, store: Store, clock: Clock, timers: Timers, devices: Devices) -> None:
        self._store, self._timers, self._devices = store, timers, devices
        self._live: dict[str, Revision] = {}
        self._by_device: dict[str, dict[str, Revision]] = {}
        # Past revisions that were touched lately: their rows may still be on the way to the disk.
        self._recent: dict[int, Revision] = {}
        # Continues the record numbers that order the stored revisions.
        self._order = itertools.count(store.checkpoint.size + 1)
        rows = store.state.load(KIND, clock.now()).values()
        for row in sorted(rows, key=lambda row: row["record"]):
            if revision := self._revive(row):
                self._remember(revision)

    def next_order(self) -> int:
        return next(self._order)

    def live(self, cls_id: str | None = None) -> Iterable[Revision]:
        """In the order in which they were received."""
        return (self._live if cls_id is None else self._by_device.get(cls_id, {})).values()

    def latest(self, profile_id: str) -> Revision | None:
        if live := self._live.get(profile_id):
            return live
        return self._revive(self._store.state.last(KIND, f"{profile_id}/"))

    def of_device(self, cls_id: str, profile_id: str) -> Revision | None:
        """The latest revision, if it is this very device's."""
        latest = self.latest(profile_id)
        is_its_own = (
            latest
            and latest.cls_id == cls_id
            and latest.record.number > self._devices.known(cls_id).since
        )
        return latest if is_its_own else None

    def check_room(self, points: int, replaced: Revision | None) -> None:
        """A short profile always gets in, so that an urgent limit does."""
        if points > _ALWAYS_ROOM_FOR:
            held = sum(
                len(each.record.profile.points) for each in self.live() if each is not replaced
            )
            if held + points > MAX_LIVE_POINTS:
                raise Conflict(
                    f"points: the gateway holds {held:,} of at most {MAX_LIVE_POINTS:,};"
                    " withdraw profiles that are no longer needed"
                )

    def was_used(self, profile_id: str) -> bool:
        """True also once its records have been pruned."""
        return self._store.state.last(KIND, f"{profile_id}/") is not None

    def find(self, profile_id: str, number: int) -> Revision | None:
        latest = self.latest(profile_id)
        if latest is None or latest.number == number:
            return latest
        return self._revive(self._store.state.get(KIND, _key(profile_id, number)), is_latest=False)

    @asynccontextmanager
    async def holding(self, profile_id: str, number: int) -> AsyncIterator[Revision | None]:
        """A revision as it stands, with its device's lock held, so that it can be advanced."""
        if (revision := self.find(profile_id, number)) is None:
            yield None
            return
        async with self._devices.lock(revision.cls_id):
            yield self.find(profile_id, number)

    def add(self, change: Change, revision: Revision, previous: Revision | None) -> None:
        if previous:
            _put_row(change, previous, previous.progress, expires=0)
        _write(change, revision, revision.progress)

        def apply() -> None:
            if previous:
                previous.is_latest = False
                self._forget(previous)
            self._remember(revision)

        change.then(apply)

    def advance(self, change: Change, revision: Revision, progress: Progress) -> None:
        """Takes effect when `change` is committed. Hold the device's lock until then."""
        _write(change, revision, progress)
        change.then(lambda: self._set(revision, progress))

    def note(self, revision: Revision, progress: Progress, *records: Record) -> None:
        """Takes effect at once, for what has happened anyway. Hold the device's lock."""
        change = self._store.change(*records)
        self._set(revision, progress)
        _write(change, revision, progress)
        self._store.note(change)

    def _set(self, revision: Revision, progress: Progress) -> None:
        revision.progress = progress
        if self._live.get(revision.id) is revision:
            self._remember(revision)

    def _revive(self, row: JsonObject | None, *, is_latest: bool = True) -> Revision | None:
        if row and (recent := self._recent.get(row["record"])):
            return recent
        if row is None or (record := self._store.record(row.pop("record"))) is None:
            return None
        revision = Revision(record, row.pop("sequence", None), Progress(**row), None, is_latest)
        if is_latest and revision.channel and not revision.withdrawn:
            revision.schedule = Schedule(
                record.profile, record.revision, record.number, record.time
            )
        self._keep_at_hand(revision)
        return revision

    def _keep_at_hand(self, revision: Revision) -> None:
        self._recent[revision.record.number] = revision
        points = sum(len(each.record.profile.points) for each in self._recent.values())
        while len(self._recent) > _RECENT_REVISIONS or (
            points > _RECENT_POINTS and len(self._recent) > 1
        ):
            points -= len(self._recent.pop(next(iter(self._recent))).record.profile.points)

    def _remember(self, revision: Revision) -> None:
        self._live[revision.id] = revision
        self._by_device.setdefault(revision.cls_id, {})[revision.id] = revision
        if (
            expiry := _expiry(revision, revision.progress, revision.record.time)
        ) <= self._store.latest_time:
            self._forget(revision)
        elif expiry < NEVER:
            self._timers.at((self, revision.id), expiry, lambda: self._forget(revision))

    def _forget(self, revision: Revision) -> None:
        if self._live.pop(revision.id, None):
            del self._by_device[revision.cls_id][revision.id]
            self._timers.cancel((self, revision.id))
            self._keep_at_hand(revision)


def _key(profile_id: str, number: int) -> str:
    return f"{profile_id}/{number:010d}"


def _write(change: Change, revision: Revision, progress: Progress) -> None:
    _put_row(change, revision, progress, _expiry(revision, progress, change.time))


def _put_row(change: Change, revision: Revision, progress: Progress, expires: Micros) -> None:
    record = revision.record
    fields = {"record": record, "sequence": revision.sequence, **vars(progress)}
    row = {name: value for name, value in fields.items() if value is not None}
    change.put(KIND, _key(record.profile_id, record.revision), row, expires)


def _expiry(revision: Revision, progress: Progress, now: Micros) -> Micros:
    if not revision.is_latest:
        return 0
    end = revision.schedule.end if revision.schedule else 0
    if end is None:
        return NEVER
    end = max(end, revision.record.time or now)
    is_settled = progress.accepted is not None or progress.abandoned
    return end if is_settled else end + OFFERED_AFTER_END
