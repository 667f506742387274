"""Reads the records table. Each record is held against its leaf hash on the way out."""

import sqlite3
from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass

from cryptography import x509
from google.protobuf.message import DecodeError

from audit.checkpoint import Checkpoint, open_checkpoint
from audit.errors import EvidenceError
from audit.leaf import open_sealed
from audit.merkle import HASH_SIZE
from audit.query import Scope
from audit.schema.record_pb2 import Record
from profiles.times import Micros
from smgw.store.database import Damaged

# A page of work for the reading thread: small enough that nobody waits long behind it.
_PAGE_RECORDS = 250
_PAGE_BYTES = 512 * 1024


@dataclass(frozen=True)
class Chain:
    id: int
    cls_id: str
    operator: str


@dataclass(frozen=True)
class Selection:
    """Records with `after < number <= last`. None and empty mean: whichever."""

    after: int
    last: int
    chains: Collection[Chain] | None = None
    market_id: str | None = None
    events: Collection[int] = ()
    newest_first: bool = False


def checked(number: int, nodes: bytes, sealed: bytes) -> Record:
    try:
        record, leaf = open_sealed(sealed)
        if record.number == number and leaf.hash == nodes[:HASH_SIZE]:
            return record
    except (DecodeError, TypeError, AttributeError):
        pass
    raise Damaged(f"record {number} has been changed")


class RecordTable:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def latest_checkpoint(self, trusted: Sequence[x509.Certificate]) -> tuple[Checkpoint, bytes]:
        """With the seal of the state."""
        query = "SELECT note, state_seal FROM checkpoints ORDER BY size DESC LIMIT 1"
        note, seal = self._db.execute(query).fetchone() or ("", b"")
        try:
            return open_checkpoint(str(note), trusted), seal
        except EvidenceError as error:
            raise Damaged(f"the latest checkpoint is damaged: {error}") from None

    def node(self, level: int, end: int) -> bytes:
        row = self._db.execute("SELECT nodes FROM records WHERE number = ?", (end,)).fetchone()
        if row is None:
            raise Damaged(f"record {end} is missing")
        if not isinstance(row[0], bytes) or len(row[0]) < (level + 1) * HASH_SIZE:
            raise Damaged(f"record {end} has been changed")
        return row[0][level * HASH_SIZE : (level + 1) * HASH_SIZE]

    def get(self, number: int) -> tuple[Record, bytes] | None:
        """The record and its sealed bytes; None if it has been pruned."""
        query = "SELECT nodes, sealed FROM records WHERE number = ?"
        if (row := self._db.execute(query, (number,)).fetchone()) is None:
            raise Damaged(f"record {number} is missing")
        return None if row[1] is None else (checked(number, *row), row[1])

    def chains(self, cls_id: str | None = None, operator: str | None = None) -> list[Chain]:
        chains = (Chain(*row) for row in self._db.execute("SELECT * FROM chains"))
        return [
            chain
            for chain in chains
            if cls_id in (None, chain.cls_id) and operator in (None, chain.operator)
        ]

    def time_of(self, number: int) -> Micros:
        query = "SELECT time FROM records WHERE number = ?"
        if (row := self._db.execute(query, (number,)).fetchone()) is None:
            raise Damaged(f"record {number} is missing")
        return Micros(row[0])

    def last_before(self, time: Micros, size: int) -> int:
        """The number of the last record older than `time`. Times never fall, so bisect."""
        return bisect_left(range(1, size + 1), time, key=self.time_of)

    def span(self, scope: Scope, size: int) -> tuple[int, int]:
        """The scope's range as record numbers: after the first, up to the second."""
        after = 0 if scope.start is None else self.last_before(scope.start, size)
        after = min(max(after, scope.after), size)
        last = size if scope.until is None else self.last_before(scope.until, size)
        return after, max(after, last)

    def page(
        self, selection: Selection, limit: int | None = None
    ) -> list[tuple[int, bytes, bytes]]:
        """The first few, as (number, nodes, sealed)."""
        source, conditions = "records", ["number > ? AND number <= ? AND sealed IS NOT NULL"]
        parameters: list[object] = [selection.after, selection.last]
        if selection.chains is not None:
            if not selection.chains:
                return []
            source += " INDEXED BY records_by_chain"
            conditions.append(f"chain IN ({','.join(str(each.id) for each in selection.chains)})")
        if selection.market_id is not None:
            conditions.append("market_id = ?")
            parameters.append(selection.market_id)
        if selection.events:
            conditions.append(f"event IN ({','.join(map(str, selection.events))})")
        order = "ORDER BY number DESC" if selection.newest_first else "ORDER BY number"
        found = f"FROM {source} WHERE {' AND '.join(conditions)} {order} LIMIT ?"
        if selection.chains and len(selection.chains) > 1:
            # Numbers first, so that the sorter never holds a large profile.
            found = f"FROM records WHERE number IN (SELECT number {found}) {order}"
        query = f"SELECT number, nodes, sealed {found}"
        parameters.append(min(limit or _PAGE_RECORDS, _PAGE_RECORDS))
        with closing(self._db.execute(query, parameters)) as rows:
            return list(_until_full(rows))

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Many small reads then lock the database once, and not each."""
        self._db.execute("BEGIN")
        try:
            yield
        finally:
            self._db.rollback()

    def first(self, selection: Selection) -> tuple[Record, bytes] | None:
        return next(((checked(*row), row[2]) for row in self.page(selection, 1)), None)


def _until_full(rows: Iterator[tuple[int, bytes, bytes]]) -> Iterator[tuple[int, bytes, bytes]]:
    size = 0
    for row in rows:
        yield row
        if (size := size + len(row[2])) > _PAGE_BYTES:
            return
