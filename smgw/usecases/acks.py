"""Takes a device's answer to a profile or a file."""

from collections.abc import Awaitable, Callable
from dataclasses import replace

from audit.receipt import Receipt
from audit.schema import record_pb2 as events
from audit.schema.record_pb2 import Record
from profiles import mapping, validation
from profiles.refusal import Conflict, Forbidden, Invalid, NotFound, Refusal, TooLarge, Unavailable
from profiles.schema.profile_pb2 import PROBE, Ack
from profiles.strict_json import JsonObject
from profiles.times import MILLISECOND
from smgw.signals import Signal
from smgw.store.store import Store
from smgw.usecases.devices import Devices
from smgw.usecases.repeats import Repeats
from smgw.usecases.revisions import Revision, Revisions
from smgw.usecases.signed_input import open_input

# A device may change its mind, but not for ever.
MAX_ANSWERS = 16
_NOT_YOURS = "profile_id: this device has no such profile and revision"


async def _no_such_file(statement: Record) -> Receipt:
    raise NotFound("file: this device has no such file")


class Acks:
    def __init__(
        self, store: Store, devices: Devices, revisions: Revisions, repeats: Repeats
    ) -> None:
        self._store, self._devices = store, devices
        self._revisions, self._repeats = revisions, repeats
        # Gets a record without an event: the checked `ack`, its signature and its sender.
        self.take_file_ack: Callable[[Record], Awaitable[Receipt]] = _no_such_file
        self.answered: Signal[[Revision]] = Signal()

    async def take(self, cls_id: str, body: bytes) -> JsonObject:
        """The receipt. Raises a Refusal, which is recorded."""
        try:
            statement = self._read(cls_id, body)
            take = self.take_file_ack if statement.ack.HasField("file") else self._take
            return (await take(statement)).to_json()
        except Unavailable:
            raise
        except Refusal as refusal:
            is_denial = isinstance(refusal, NotFound | Forbidden)
            event = events.ACCESS_DENIED if is_denial else events.ACK_REJECTED
            self._repeats.note(Record(event=event, cls_id=cls_id, reason=f"ack refused: {refusal}"))
            raise

    def _read(self, cls_id: str, body: bytes) -> Record:
        if len(body) > validation.MAX_ACK_BYTES:
            raise TooLarge(f"body: an ack has at most {validation.MAX_ACK_BYTES:,} bytes")
        known = self._devices.known(cls_id)
        if (sender := known.credential) is None:
            raise Unavailable("the gateway could not yet record this device's certificate")
        opened = open_input(body, sender.certificate, "device")
        ack = mapping.parse(Ack, opened.content)
        validation.check_ack(ack)
        if opened.signed:
            subject = "sha256" if ack.HasField("file") else "profile_sha256"
            validation.require(ack, "gateway_id", subject, why=" in a signed ack")
        if ack.gateway_id not in ("", gateway_id := self._store.checkpoint.gateway_id):
            raise Invalid(f"gateway_id: this is {gateway_id}, not {ack.gateway_id}")
        statement = Record(
            cls_id=cls_id,
            ack=ack,
            reason=ack.reason or None,
            fingerprint=sender.fingerprint,
            pinned_by=known.pinned_by,
        )
        opened.attach_to(statement)
        return statement

    async def _take(self, statement: Record) -> Receipt:
        ack = statement.ack
        if (latest := self._revisions.of_device(statement.cls_id, ack.profile_id)) is None:
            raise NotFound(_NOT_YOURS)
        async with self._revisions.holding(ack.profile_id, ack.revision) as revision:
            if revision is None:
                raise NotFound(f"revision: the latest is {latest.number}, not {ack.revision}")
            if ack.profile_sha256 not in (b"", revision.record.profile_sha256):
                raise Invalid("profile_sha256: is not that of this revision")
            progress, answers = revision.progress, revision.progress.answers or ()
            for answer in answers:
                if receipt := receipt_of_same(self._store, statement, answer):
                    return receipt
            if len(answers) >= MAX_ANSWERS:
                raise Conflict(f"revision: has already been answered {MAX_ANSWERS} times")
            record = revision.about(
                events.PROFILE_CONFIRMED if ack.accepted else events.PROFILE_REFUSED
            )
            record.MergeFrom(statement)
            record.profile_sha256 = revision.record.profile_sha256
            change = self._store.change(record)
            if record.use_case == PROBE:
                record.round_trip_ms = max(change.time - revision.record.time, 0) // MILLISECOND
            progress = replace(
                progress,
                answered_at=change.time,
                accepted=ack.accepted,
                answers=[*answers, record],
            )
            self._revisions.advance(change, revision, progress)
            change.then(lambda: self.answered(revision))
            return await self._store.commit(change)


def receipt_of_same(store: Store, statement: Record, answer: Record | int | None) -> Receipt | None:
    """The receipt of an earlier answer, given as its record or number, if this one repeats it."""
    if answer is None:
        return None
    number = answer if isinstance(answer, int) else answer.number
    before = store.record(number)
    # A signature differs each time it is made; what it says does not.
    if before and before.ack == statement.ack and (before.signed or not statement.signed):
        return store.receipt(number)
    return None
