"""Appends changes to the database: one transaction and one signed checkpoint for a group."""

import os
import sqlite3
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from cryptography import x509

from audit.checkpoint import Checkpoint, CheckpointSigner
from audit.leaf import SALT_SIZE, Leaf, is_gateway_event
from audit.merkle import EMPTY_ROOT, Frontier, inclusion_proof, subtrees
from audit.receipt import Receipt
from audit.schema.record_pb2 import Record
from smgw.store.change import Change
from smgw.store.database import Damaged
from smgw.store.records import Chain, RecordTable, Selection
from smgw.store.state import StateTable

# One checkpoint stays for about this many records, so that `smgw check` can locate a rewrite.
_KEPT_CHECKPOINT_SPACING = 1024

Prover = Callable[[], Receipt]


def start_log(db: sqlite3.Connection, signer: CheckpointSigner, secret: bytes) -> None:
    seal = StateTable(db, secret).seal(0, EMPTY_ROOT)
    db.execute("INSERT INTO checkpoints VALUES (0, ?, ?)", (signer.sign(0, EMPTY_ROOT).note, seal))


@dataclass
class _Tally:
    chain: Chain
    counter: int


class Appender:
    """Used by one thread at a time."""

    def __init__(
        self,
        db: sqlite3.Connection,
        signer: CheckpointSigner,
        secret: bytes,
        trusted: Sequence[x509.Certificate],
    ) -> None:
        self.signer = signer
        self._db = db
        self._records = RecordTable(db)
        self._state = StateTable(db, secret)
        self.checkpoint, seal = self._records.latest_checkpoint(trusted)
        self._tree = Frontier.load(self.checkpoint.size, self._records.node)
        # New checkpoints extend only the tree that was signed, so they never vouch for an edit.
        if self._tree.root() != self.checkpoint.root:
            raise Damaged("the log does not match its signed checkpoint; run `smgw check`")
        self._state_total = self._state.unseal(seal, self.checkpoint.root)
        self._tallies: dict[str, dict[str, _Tally]] = {}

    def append(self, changes: Sequence[Change]) -> list[Prover | None]:
        """If this raises, nothing has changed. The receipt of each change's first record is made
        on demand, so that it does not hold up the announcement."""
        tree = Frontier(self._tree.size, self._tree.peaks)
        # Proofs for new leaves need only the old peaks and the new nodes.
        nodes = dict(zip(subtrees(0, tree.size), tree.peaks, strict=True))
        total, signer, firsts = self._state_total, self.signer, []
        try:
            self._db.execute("BEGIN IMMEDIATE")
            for change in changes:
                sealed = [self._insert(record, tree, nodes) for record in change.records]
                firsts.append(sealed[0] if sealed else None)
                for (kind, key), row in change.rows.items():
                    total ^= self._state.write(kind, key, row)
                if change.chore:
                    change.chore(self._db)
                signer = change.signer or signer
            checkpoint = signer.sign(tree.size, tree.root())
            self._write_checkpoint(checkpoint, total)
            self._db.execute("COMMIT")
        except BaseException:
            self._tallies.clear()
            if self._db.in_transaction:
                self._db.execute("ROLLBACK")
            raise
        self._tree, self._state_total, self.checkpoint = tree, total, checkpoint
        self.signer = signer

        def receipt(number: int, sealed: bytes) -> Receipt:
            proof = inclusion_proof(number - 1, tree.size, lambda level, end: nodes[level, end])
            return Receipt(number, sealed, proof, checkpoint)

        return [
            None if sealed is None else partial(receipt, change.records[0].number, sealed)
            for change, sealed in zip(changes, firsts, strict=True)
        ]

    def _insert(self, record: Record, tree: Frontier, nodes: dict[tuple[int, int], bytes]) -> bytes:
        record.number = number = tree.size + 1
        chain = self._count(record) if record.cls_id or is_gateway_event(record) else None
        sealed = os.urandom(SALT_SIZE) + record.SerializeToString(deterministic=True)
        completed = tree.append(Leaf.of(record, sealed).hash)
        for level, node in enumerate(completed):
            nodes[level, number] = node
        searchable = (record.time, record.event, chain, record.market_id or None)
        self._db.execute(
            "INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?)",
            (number, *searchable, b"".join(completed), sealed),
        )
        return sealed

    def _count(self, record: Record) -> int:
        """Gives the record its counters. Returns the id of its chain."""
        cls_id, operator = record.cls_id, record.operator
        if cls_id not in self._tallies:
            chains = self._records.chains(cls_id)
            self._tallies[cls_id] = {chain.operator: self._tally(chain) for chain in chains}
        tallies = self._tallies[cls_id]
        if operator not in tallies:
            insert = "INSERT INTO chains (cls_id, operator) VALUES (?, ?)"
            chain_id = self._db.execute(insert, (cls_id, operator)).lastrowid or 0
            tallies[operator] = _Tally(Chain(chain_id, cls_id, operator), 0)
        own = tallies[operator]
        own.counter += 1
        record.counter = sum(tally.counter for tally in tallies.values())
        if cls_id:
            record.operator_counter = own.counter
        return own.chain.id

    def _tally(self, chain: Chain) -> _Tally:
        found = self._records.first(Selection(0, self._tree.size, [chain], newest_first=True))
        if found is None:
            return _Tally(chain, 0)
        return _Tally(chain, found[0].operator_counter if chain.cls_id else found[0].counter)

    def _write_checkpoint(self, checkpoint: Checkpoint, state_total: int) -> None:
        before, size = self.checkpoint.size, checkpoint.size
        row = (size, checkpoint.note, self._state.seal(state_total, checkpoint.root))
        is_kept = before // _KEPT_CHECKPOINT_SPACING != size // _KEPT_CHECKPOINT_SPACING
        update = "UPDATE checkpoints SET size = ?, note = ?, state_seal = ? WHERE size = ?"
        if is_kept or not self._db.execute(update, (*row, before)).rowcount:
            self._db.execute("INSERT INTO checkpoints VALUES (?, ?, ?)", row)
