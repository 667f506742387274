"""The event loop's side of the database."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress

from cryptography import x509

from audit.checkpoint import Checkpoint, CheckpointSigner
from audit.encoding import unb64
from audit.merkle import consistency_proof, inclusion_proof
from audit.receipt import Receipt
from audit.schema.record_pb2 import Record
from audit.signer import Signer
from profiles.refusal import Unavailable
from smgw.clock import Clock
from smgw.folder import Folder
from smgw.signals import Signal
from smgw.store.appender import Appender
from smgw.store.change import Change
from smgw.store.database import connect
from smgw.store.integrity import check_recent
from smgw.store.records import RecordTable
from smgw.store.reserve import Reserve
from smgw.store.state import StateTable
from smgw.store.writer import Job, Writer

# State rows {"statement": base64}, in the order of their keys: see audit.succession.
KEY_CHANGES = "evidence key change"
_SETTLE_PATIENCE_S = 1


class Store:
    """`state` and `records` read single rows at once. All writing goes through a `Change`."""

    def __init__(
        self,
        folder: Folder,
        signer: CheckpointSigner,
        secret: bytes,
        trusted: Sequence[x509.Certificate],
        clock: Clock,
        fail: Callable[[str, BaseException], None],
    ) -> None:
        self._clock, self._fail = clock, fail
        self._loop = asyncio.get_running_loop()
        with ExitStack() as connections:
            writing = connections.enter_context(closing(connect(folder.database)))
            check_recent(writing, secret, trusted)
            appender = Appender(writing, signer, secret, trusted)
            db = connections.enter_context(closing(connect(folder.database, read_only=True)))
            self.state, self.records = StateTable(db, secret), RecordTable(db)
            self.checkpoint = appender.checkpoint
            self.last_record = self.record(self.checkpoint.size) if self.checkpoint.size else None
            self._connections = connections.pop_all()
        # These two change together with `checkpoint`, on the event loop.
        self.signer = signer.signer
        self.key_changes = self._key_changes()
        self.latest_time = self.last_record.time if self.last_record else 0
        clock.hold(self.latest_time)
        # Whose device it is; a device's records belong to that user.
        self.operator_of: Callable[[str], str] = lambda cls_id: ""
        # With each record that has reached the disk, but for those written late.
        self.recorded: Signal[[Record]] = Signal()
        self._pending: dict[int, asyncio.Future[None]] = {}
        self._grown: asyncio.Future[None] | None = None
        self._closed = False
        reserve = Reserve(folder.data)
        reserve.fill()
        self._writer = Writer(
            appender, reserve, lambda *done: self._loop.call_soon_threadsafe(self._done, *done)
        )
        self._writer.start()

    @property
    def trouble(self) -> str | None:
        """Why nothing can be recorded right now."""
        return self._writer.trouble

    @property
    def has_reserve(self) -> bool:
        return self._writer.reserve.is_intact

    @property
    def is_writing(self) -> bool:
        return bool(self._pending)

    def sign_with(self, change: Change, signer: Signer) -> None:
        """Makes `signer` the evidence key from this change's checkpoint on."""
        change.signer = CheckpointSigner(self.checkpoint.gateway_id, signer)

    def _key_changes(self) -> list[bytes]:
        return [unb64(row["statement"]) for row in self.state.load(KEY_CHANGES).values()]

    def change(self, *records: Record) -> Change:
        return Change(*self._clock.read(), list(records))

    async def commit(self, change: Change) -> Receipt:
        """Returns the first record's receipt once all is on disk. Raises `Unavailable`."""
        receipt = await self.apply(change)
        assert receipt, "only a change with a record has a receipt"
        return receipt

    async def apply(self, change: Change) -> Receipt | None:
        """`commit` for a change that may have no record."""
        job = Job(change, may_wait=False)
        written = self._submit(job)
        try:
            await asyncio.shield(written)
        except asyncio.CancelledError:
            # The caller's locks must hold until memory has caught up with the disk.
            await asyncio.shield(written)
            raise
        if job.error:
            raise job.error
        return job.prove() if job.prove else None

    def note(self, happened: Record | Change) -> None:
        """For what has happened in any case. If it cannot be written now, it is written late."""
        change = happened if isinstance(happened, Change) else self.change(happened)
        if not self._closed and (change.records or change.rows):
            self._submit(Job(change, may_wait=True))

    def _submit(self, job: Job) -> asyncio.Future[None]:
        if self._closed:
            raise Unavailable("the gateway is stopping")
        change = job.change
        if change.records:
            self.latest_time = change.time = max(change.time, self.latest_time)
            self._clock.hold(change.time)
        for record in change.records:
            record.time, record.clock_trusted = change.time, change.clock_trusted
            if record.cls_id and not record.HasField("operator"):
                record.operator = self.operator_of(record.cls_id)
            if not record.operator:
                record.ClearField("operator")
        future = self._pending[id(job)] = self._loop.create_future()
        self._writer.submit(job)
        return future

    def _done(self, jobs: list[Job], checkpoint: Checkpoint) -> None:
        self.checkpoint = checkpoint
        for job in jobs:
            try:
                if job.error is None:
                    if job.change.signer:
                        self.signer, self.key_changes = (
                            job.change.signer.signer,
                            self._key_changes(),
                        )
                    for callback in job.change.callbacks:
                        callback()
                    for record in job.change.records:
                        self.recorded(record)
            except Exception as error:
                # Memory no longer matches the disk; a fresh start reads the truth.
                self._fail("applying a committed change", error)
            self._pending.pop(id(job)).set_result(None)
        if self._grown:
            self._grown.set_result(None)
            self._grown = None

    async def settled(self) -> None:
        """Waits for what is being written, so that a reader finds all that it has been told."""
        if self._pending:
            await asyncio.wait([next(reversed(self._pending.values()))], timeout=_SETTLE_PATIENCE_S)

    async def grown_beyond(self, size: int, timeout_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while self.checkpoint.size <= size:
                    self._grown = self._grown or self._loop.create_future()
                    await asyncio.shield(self._grown)

    def record(self, number: int) -> Record | None:
        """None if it has been pruned."""
        found = self.records.get(number)
        return found[0] if found else None

    def receipt(self, number: int) -> Receipt | None:
        """A fresh receipt for an earlier record; None if it has been pruned."""
        if (found := self.records.get(number)) is None:
            return None
        proof = inclusion_proof(number - 1, self.checkpoint.size, self.records.node)
        return Receipt(number, found[1], proof, self.checkpoint)

    def consistency_proof(self, old_size: int) -> list[bytes]:
        return consistency_proof(old_size, self.checkpoint.size, self.records.node)

    async def close(self, patience_s: float = 2) -> None:
        self._closed = True
        self._writer.submit(None)
        await asyncio.to_thread(self._writer.join, patience_s)
        if not self._writer.is_alive():
            self._connections.close()
