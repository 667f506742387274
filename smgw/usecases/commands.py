"""Takes profiles and withdrawals from the GWA (UC 1 to 3 and 8)."""

from dataclasses import replace

from audit.receipt import Receipt
from audit.schema.record_pb2 import PROFILE_RECEIVED, PROFILE_WITHDRAWN, Record
from profiles import mapping, validation
from profiles.document import heading_of, profile_document, profile_sha256
from profiles.refusal import (
    Conflict,
    Forbidden,
    Invalid,
    Malformed,
    NotFound,
    Refusal,
    TooLarge,
    Unavailable,
)
from profiles.schedule import Schedule
from profiles.schema.profile_pb2 import Profile
from profiles.schema.setup_pb2 import Device
from profiles.strict_json import JsonObject
from profiles.times import format_time
from smgw.config import Config
from smgw.keys import Keys
from smgw.signals import Signal
from smgw.store.change import Change
from smgw.store.store import Store
from smgw.tasks import Locks, aside_if_large
from smgw.usecases.devices import Devices
from smgw.usecases.limits import Limits
from smgw.usecases.rejections import rejection
from smgw.usecases.repeats import Repeats
from smgw.usecases.revisions import Progress, Revision, Revisions
from smgw.usecases.signed_input import Opened, open_input

_SURELY_IN_THE_NOTICE = 100


class Commands:
    def __init__(
        self,
        config: Config,
        keys: Keys,
        store: Store,
        devices: Devices,
        revisions: Revisions,
        limits: Limits,
        repeats: Repeats,
    ) -> None:
        self._config, self._keys, self._store, self._repeats = config, keys, store, repeats
        self._devices, self._revisions, self._limits = devices, revisions, limits
        self._locks = Locks()
        # Before a profile is stored. A listener may refuse it by raising a Refusal.
        self.checking: Signal[[Profile, Device]] = Signal()
        # Listeners add to the change that receives a revision.
        self.receiving: Signal[[Revision, Change]] = Signal()
        # Once a revision is on disk, and before the limits follow it.
        self.received: Signal[[Revision]] = Signal()
        devices.removing.connect(self._withdraw_all)

    async def put(self, profile_id: str, body: bytes, as_cms: bool) -> tuple[bool, JsonObject]:
        """Whether the profile is new, and the answer."""
        try:
            mapping.check_id("id", profile_id)
            profile, opened = await aside_if_large(len(body), self._read, profile_id, body)
            if as_cms and opened.content is body:
                raise Malformed("body: is plain JSON, but its Content-Type says that it is signed")
            return await self._take(profile, opened)
        except Refusal as refusal:
            await self.rejected(profile_id, refusal, body)
            raise

    async def withdraw(self, profile_id: str) -> JsonObject:
        try:
            mapping.check_id("id", profile_id)
            self._refuse_unsigned()
            return (await self._take(Profile(id=profile_id, withdrawn=True), Opened(b"")))[1]
        except Refusal as refusal:
            await self.rejected(profile_id, refusal)
            raise

    def _refuse_unsigned(self) -> None:
        if self._config.require_signed_profiles:
            raise Forbidden("signature: this gateway takes only commands that the GWA has signed")

    def _read(self, profile_id: str, body: bytes) -> tuple[Profile, Opened]:
        opened = open_input(body, self._keys.gwa, "GWA", self._keys.encryption)
        if len(opened.content) > validation.MAX_PROFILE_BYTES:
            raise TooLarge("body: a profile has at most 4 MiB")
        profile = mapping.parse(Profile, opened.content)
        if opened.signed:
            validation.require(profile, "id", "gateway_id", "sequence", why=" in a signed command")
        else:
            self._refuse_unsigned()
            if profile.withdrawn:
                raise Invalid("withdrawn: only a signed command withdraws this way; use DELETE")
        if profile.id not in ("", profile_id):
            raise Invalid(f"id: the body says {profile.id}, but the route says {profile_id}")
        if profile.gateway_id not in ("", self._config.gateway_id):
            raise Invalid(
                f"gateway_id: this is {self._config.gateway_id}, not {profile.gateway_id}"
            )
        profile.id = profile_id
        if not profile.withdrawn:
            validation.check_profile(profile)
        return profile, opened

    async def _take(self, profile: Profile, opened: Opened) -> tuple[bool, JsonObject]:
        async with self._locks.hold(profile.id):
            previous = self._revisions.latest(profile.id)
            async with self._devices.lock(previous.cls_id if previous else profile.cls_id):
                if previous and not previous.is_latest:
                    # The removal of its device has just withdrawn it.
                    previous = self._revisions.latest(profile.id)
                if previous and _repeats(profile, opened, previous):
                    return False, _answer(previous, self._store.receipt(previous.record.number))
                self._check(profile, opened, previous)
                change = self._store.change()
                size = len(opened.content)
                revision = await aside_if_large(
                    size, self._revise, profile, opened, previous, change
                )
                self.receiving(revision, change)
                self._revisions.add(change, revision, previous)
                change.then(lambda: self.received(revision))
                self._limits.plan(change, revision)
                answer = _answer(revision, await self._store.commit(change))
                if not change.clock_trusted:
                    now = format_time(change.time)
                    answer["warning"] = f"the clock is not trusted; schedules take it to be {now}"
                return previous is None, answer

    def _check(self, profile: Profile, opened: Opened, previous: Revision | None) -> None:
        if previous is None and self._revisions.was_used(profile.id):
            raise Conflict(f"id: {profile.id} was used long ago and is not used again")
        if previous is None and profile.withdrawn:
            raise NotFound(f"id: there is no profile {profile.id}")
        if previous:
            last = previous.sequence
            if opened.signed and last is not None and profile.sequence <= last:
                raise Conflict(
                    f"sequence: {profile.sequence} is not higher than the latest, {last}"
                )
            validation.check_follows(profile, previous.record.profile)
        if profile.withdrawn:
            return
        if (device := self._devices.get(profile.cls_id)) is None:
            raise Invalid(f"cls_id: there is no device {profile.cls_id}")
        validation.check_fits_device(profile, device)
        self._revisions.check_room(len(profile.points), previous)
        self.checking(profile, device)

    def _revise(
        self, profile: Profile, opened: Opened, previous: Revision | None, change: Change
    ) -> Revision:
        if previous and profile.withdrawn:
            record = previous.about(PROFILE_WITHDRAWN)
            if profile.HasField("transaction_id"):
                record.transaction_id = profile.transaction_id
        else:
            record = Record(event=PROFILE_RECEIVED, profile_id=profile.id, **heading_of(profile))
        record.revision = previous.number + 1 if previous else 1
        record.profile.CopyFrom(profile)
        document = profile_document(profile, record.revision, self._config.gateway_id)
        record.profile_sha256 = profile_sha256(document)
        opened.attach_to(record)
        sequence = profile.sequence if opened.signed else previous.sequence if previous else None
        revision = Revision(change.record(record), sequence)
        if not profile.withdrawn and len(profile.points) <= _SURELY_IN_THE_NOTICE:
            revision.draft = document
        if revision.channel and not profile.withdrawn:
            order = self._revisions.next_order()
            revision.schedule = Schedule(record.profile, record.revision, order, change.time)
        return revision

    def _withdraw_all(self, cls_id: str, change: Change) -> None:
        for previous in self._revisions.live(cls_id):
            if previous.withdrawn:
                self._revisions.advance(
                    change, previous, replace(previous.progress, abandoned=True)
                )
            else:
                withdrawal = Profile(id=previous.id, withdrawn=True)
                revision = self._revise(withdrawal, Opened(b""), previous, change)
                revision.record.reason = "its device was removed"
                revision.progress = Progress(abandoned=True)
                self._revisions.add(change, revision, previous)

    async def rejected(self, profile_id: str, refusal: Refusal, body: bytes = b"") -> None:
        if not isinstance(refusal, Unavailable):
            record = await aside_if_large(len(body), rejection, profile_id, refusal, body)
            if not record.cls_id and (previous := self._revisions.latest(record.profile_id)):
                record.cls_id = previous.cls_id
            self._repeats.note(record, (record.profile_id, record.sha256))
            await self._store.settled()


def _repeats(profile: Profile, opened: Opened, previous: Revision) -> bool:
    if opened.signed:
        return bool(previous.record.signed) and profile == previous.record.profile
    return previous.withdrawn if profile.withdrawn else profile == previous.record.profile


def _answer(revision: Revision, receipt: Receipt | None) -> JsonObject:
    assert receipt, "the latest revision's record is at hand"
    return {"id": revision.id, "revision": revision.number, "receipt": receipt.to_json()}
