"""Checks a whole database against its signed checkpoints."""

import sqlite3
from collections.abc import Sequence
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


def check_database(
    db: sqlite3.Connection, secret: bytes, trusted: Sequence[x509.Certificate]
) -> Checkpoint:
    """Works beside a running gateway. Raises `Damaged`, naming the first bad record."""
    records, state = RecordTable(db), StateTable(db, secret)
    db.execute("BEGIN")
    try:
        latest, seal = records.latest_checkpoint(trusted)
        _check_records(db, latest, (state.get(*PRUNED) or {}).get("through", 0), trusted)
        if state.total() != state.unseal(seal, latest.root):
            raise Damaged("rows have been added to or removed from the stored state")
        (finding,) = db.execute("PRAGMA integrity_check(1)").fetchone()
        if finding != "ok":
            raise Damaged(f"the database file is damaged: {finding}")
        return latest
    finally:
        db.rollback()


def _check_records(
    db: sqlite3.Connection, latest: Checkpoint, pruned: int, trusted: Sequence[x509.Certificate]
) -> None:
    notes = dict(db.execute("SELECT size, note FROM checkpoints"))
    chains = {chain.id: (chain.cls_id, chain.operator) for chain in RecordTable(db).chains()}
    tree, proven = Frontier(), 0
    try:
        for row in db.execute("SELECT * FROM records ORDER BY number"):
            number, nodes = tree.size + 1, row[5]
            if row[0] != number:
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
