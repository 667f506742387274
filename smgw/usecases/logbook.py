"""Reads the log and exports evidence (UC 5 and 6), a page at a time and off the event loop."""

import asyncio
import logging
import sqlite3
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager
from dataclasses import replace
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import IO, TypeVar

from audit.encoding import b64
from audit.errors import EvidenceError
from audit.evidence_file import EvidenceWriter, Heading
from audit.query import Query
from audit.schema.record_pb2 import Record
from profiles import strict_json
from profiles.mapping import to_json
from profiles.refusal import Conflict, Unavailable
from profiles.strict_json import JsonObject
from smgw.clock import Clock
from smgw.folder import Folder
from smgw.store.database import Damaged, connect
from smgw.store.extract import find_extract
from smgw.store.integrity import PRUNED
from smgw.store.records import RecordTable, Selection, checked
from smgw.store.store import Store

log = logging.getLogger(__name__)
T = TypeVar("T")

# For the GWA and for each user; further ones wait their turn.
EXPORTS_AT_ONCE = 2
_PAGES_IN_A_TURN = 8
_SCRATCH_IN_MEMORY = 256 * 1024


class Logbook:
    def __init__(self, folder: Folder, store: Store, clock: Clock) -> None:
        self._folder, self._store, self._clock = folder, store, clock
        self._db = connect(folder.database, read_only=True)
        self._records = RecordTable(self._db)
        self._thread = ThreadPoolExecutor(1, "log reader")
        self._readers = 0
        self._turns: defaultdict[str | None, asyncio.Semaphore] = defaultdict(
            lambda: asyncio.Semaphore(EXPORTS_AT_ONCE)
        )
        # How many files are being put together.
        self.exports = 0

    def close(self) -> None:
        self._db.interrupt()
        self._thread.shutdown(cancel_futures=True)
        self._db.close()

    async def aside(self, work: Callable[[RecordTable], T]) -> T:
        """Runs a short piece of reading in the reader's thread, behind any pending commit."""
        await self._store.settled()
        self._readers += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(
                self._thread, work, self._records
            )
        except (Damaged, EvidenceError, sqlite3.Error) as error:
            log.error("the log cannot be read: %s", error)
            raise Unavailable(f"the log cannot be read: {error}; run `smgw check`") from None
        except OSError as error:
            raise Unavailable(f"the gateway cannot write right now: {error.strerror}") from None
        finally:
            self._readers -= 1

    async def pages(self, query: Query) -> AsyncIterator[list[Record]]:
        """With `wait_s`, waits until there is a first record."""
        deadline = asyncio.get_running_loop().time() + query.wait_s
        while True:
            await self._store.settled()
            size, found = self._store.checkpoint.size, False
            async for page in self._pages(query, size):
                found = True
                yield page
            if found or (left_s := deadline - asyncio.get_running_loop().time()) <= 0:
                return
            await self._store.grown_beyond(size, left_s)
            query = replace(query, scope=replace(query.scope, after=max(size, query.scope.after)))

    async def _pages(self, query: Query, size: int) -> AsyncIterator[list[Record]]:
        selection, left = (
            await self.aside(lambda records: _select(records, query, size)),
            query.limit,
        )
        while left is None or left > 0:
            page = await self.aside(partial(_read, selection, left))
            if not page:
                return
            yield page
            left = None if left is None else left - len(page)
            if query.newest_first:
                selection = replace(selection, last=page[-1].number - 1)
            else:
                selection = replace(selection, after=page[-1].number)

    async def log(self, query: Query) -> AsyncIterator[bytes]:
        """The JSON answer in pieces. Nothing comes before the first page has been read."""
        opening = b'{"records":['
        async for page in self.pages(query):
            yield opening + await self.aside(partial(_as_json, page))
            opening = b","
        yield b"]}" if opening == b"," else opening + b"]}"

    def checkpoint(self, since_size: int | None = None) -> JsonObject:
        checkpoint = self._store.checkpoint
        answer: JsonObject = {
            "checkpoint": checkpoint.note,
            "gateway_id": checkpoint.gateway_id,
            "tree_size": checkpoint.size,
            "root_hash": b64(checkpoint.root),
            "key_changes": [b64(change) for change in self._store.key_changes],
        }
        if since_size is not None:
            self._check_since(since_size)
            proof = [b64(node) for node in self._store.consistency_proof(since_size)]
            answer["consistency"] = {"since_size": since_size, "proof": proof}
        return answer

    def _check_since(self, since_size: int) -> None:
        if since_size > (size := self._store.checkpoint.size):
            raise Conflict(f"since_size: the log has only {size} records, not {since_size}")

    @asynccontextmanager
    async def evidence(self, query: Query) -> AsyncIterator[tuple[int, AsyncIterator[bytes]]]:
        """A signed file's size and bytes."""
        if query.wait_s:
            async for _ in self.pages(replace(query, limit=1)):
                pass
        async with self._turns[query.scope.operator]:
            with ExitStack() as files:

                def scratch() -> IO[bytes]:
                    where = str(self._folder.data)
                    return files.enter_context(SpooledTemporaryFile(_SCRATCH_IN_MEMORY, dir=where))

                self.exports += 1
                try:
                    writer = await self._export(query, scratch)
                finally:
                    self.exports -= 1
                yield writer.size, self._stream(writer)

    async def _export(self, query: Query, scratch: Callable[[], IO[bytes]]) -> EvidenceWriter:
        await self._store.settled()
        scope, checkpoint, signer = query.scope, self._store.checkpoint, self._store.signer
        self._check_since(query.since_size or 0)
        key_changes, pruned = self._store.key_changes, self._store.state.get(*PRUNED)
        if pruned and (scope.after >= pruned["through"] or (scope.start or 0) >= pruned["before"]):
            pruned = None
        extract = await self.aside(lambda records: find_extract(records, scope, checkpoint.size))
        heading = Heading(
            checkpoint,
            self._clock.now(),
            scope,
            extract.last_counters,
            query.since_size,
            pruned["before"] if pruned else None,
            key_changes,
        )
        writer = EvidenceWriter(heading, self._records.node, scratch)

        def add_pages(records: RecordTable) -> bool:
            """Whether there are more. Gives way to other readers, and to a commit."""
            for _ in range(_PAGES_IN_A_TURN):
                with records.snapshot():
                    if (page := next(extract.pages, None)) is None:
                        return False
                    writer.add(page)
                if self._readers > 1 or self._store.is_writing:
                    break
            return True

        while await self.aside(add_pages):
            pass
        await self.aside(lambda _: writer.finish())
        # Hashing a large file takes a while, and needs no database.
        try:
            await asyncio.to_thread(writer.sign, signer)
        except OSError as error:
            raise Unavailable(f"the gateway cannot sign right now: {error}") from None
        return writer

    async def _stream(self, writer: EvidenceWriter) -> AsyncIterator[bytes]:
        chunks = writer.chunks()
        while chunk := await asyncio.to_thread(next, chunks, b""):
            yield chunk


def _select(records: RecordTable, query: Query, size: int) -> Selection:
    scope = query.scope
    after, last = records.span(scope, size)
    if query.before is not None:
        last = min(last, query.before - 1)
    chains = None
    if scope.cls_id is not None or scope.operator is not None:
        chains = records.chains(scope.cls_id, scope.operator)
    return Selection(after, last, chains, scope.market_id, query.events, query.newest_first)


def _read(selection: Selection, limit: int | None, records: RecordTable) -> list[Record]:
    return [checked(*row) for row in records.page(selection, limit)]


def _as_json(page: list[Record], _: RecordTable) -> bytes:
    return strict_json.dumps([to_json(record) for record in page])[1:-1]
