"""Checks a database against its signed checkpoints."""

import sqlite3
from collections.abc import Callable, Sequence
from typing import Any

from cryptography import x509

from audit.checkpoint import Checkpoint, open_checkpoint
from audit.errors import EvidenceError
from audit.leaf import is_gateway_event
from audit.merkle import HASH_SIZE, Frontier
from smgw.store.database import Damaged
from smgw.store.records import RecordTable, checked
from smgw.store.state import StateTable

# The state row that says up to which record the log may have been pruned.
PRUNED = ("log", "pruned")


# What a start checks, so that it takes no longer after years than on the first day.
_RECENT_RECORDS, _ROWS_AT_START = 1000, 25_000


def check_database(
    db: sqlite3.Connection,
    secret: bytes,
    trusted: Sequence[x509.Certificate],
    pause: Callable[[], object] = lambda: None,
) -> Checkpoint:
    """Works beside a running gateway. Raises `Damaged`, naming the first bad record.

    `pause` is called every so often; if it returns true, the check ends with an error.
    """
    db.set_progress_handler(lambda: bool(pause()), 2000)
    db.execute("BEGIN")
    try:
        latest = _check(db, secret, trusted, None)
        (finding,) = db.execute("PRAGMA integrity_check(1)").fetchone()
        if finding != "ok":
            raise Damaged(f"the database file is damaged: {finding}")
        return latest
    finally:
        db.set_progress_handler(None, 0)
        db.rollback()


def check_recent(
    db: sqlite3.Connection, secret: bytes, trusted: Sequence[x509.Certificate]
) -> None:
    _check(db, secret, trusted, _RECENT_RECORDS)


def _check(
    db: sqlite3.Connection, secret: bytes, trusted: Sequence[x509.Certificate], most: int | None
) -> Checkpoint:
    records, state = RecordTable(db), StateTable(db, secret)
    latest, seal = records.latest_checkpoint(trusted)
    skipped = 0 if most is None else max(latest.size - most, 0)
    pruned = (state.get(*PRUNED) or {}).get("through", 0)
    _check_records(db, Frontier.load(skipped, records.node), latest, pruned, trusted)
    sealed_total = state.unseal(seal, latest.root)
    if (most is None or not state.has_more_than(_ROWS_AT_START)) and state.total() != sealed_total:
        raise Damaged("rows have been added to or removed from the stored state")
    return latest


def _check_records(
    db: sqlite3.Connection,
    tree: Frontier,
    latest: Checkpoint,
    pruned: int,
    trusted: Sequence[x509.Certificate],
) -> None:
    notes = dict(db.execute("SELECT size, note FROM checkpoints WHERE size > ?", (tree.size,)))
    chains = {chain.id: (chain.cls_id, chain.operator) for chain in RecordTable(db).chains()}
    proven, after = 0, tree.size or -(2**63)
    try:
        for row in db.execute("SELECT * FROM records WHERE number > ? ORDER BY number", (after,)):
            number, nodes = tree.size + 1, row[5]
            if row[0] < number:
                raise Damaged(f"a record has been put in as number {row[0]}")
            if row[0] > number:
                raise Damaged(f"record {number} is missing")
            if number > latest.size:
                raise Damaged(f"record {number} lies beyond the latest signed checkpoint")
            _check_row(row, chains, pruned)
            if not isinstance(nodes, bytes) or b"".join(tree.append(nodes[:HASH_SIZE])) != nodes:
                raise Damaged(_rewritten(number - (number & -number) + 1, number))
            if number in notes:
                if open_checkpoint(str(notes[number]), trusted).root != tree.root():
                    raise Damaged(_rewritten(proven + 1, number))
                proven = number
    except EvidenceError as error:
        raise Damaged(f"at record {tree.size}: {error}") from None
    except sqlite3.DatabaseError as error:
        raise Damaged(f"record {tree.size + 1} cannot be read: {error}") from None
    if tree.size < latest.size:
        raise Damaged(f"record {tree.size + 1} is missing: the log has been cut")
    if tree.root() != latest.root:
        raise Damaged(_rewritten(proven + 1, tree.size))


def _rewritten(first: int, last: int) -> str:
    if first == last:
        return f"record {first} has been changed"
    return f"one of records {first} to {last} has been changed together with its hash"


def _check_row(row: Any, chains: dict[int, tuple[str, str]], pruned: int) -> None:
    number, time, event, chain, market_id, nodes, sealed = row
    if sealed is None:
        if number > pruned:
            raise Damaged(f"record {number} has been erased")
        return
    record = checked(number, nodes, sealed)
    owner = (record.cls_id, record.operator) if record.cls_id or is_gateway_event(record) else None
    stated = (record.time, record.event, owner, record.market_id or None)
    if (time, event, chains.get(chain), market_id) != stated:
        raise Damaged(f"record {number} has been changed in the columns that it is searched by")
