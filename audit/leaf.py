"""How a record becomes a leaf of the tree.

A leaf binds a salted hash of the record to the few facts by which extracts are filtered. Showing
those facts alone, as a stub, proves that a record was rightly left out without telling its content.
"""

import struct
from collections.abc import Iterable, Sequence
from hashlib import sha256
from operator import attrgetter
from typing import NamedTuple

from audit.encoding import b64, unb64
from audit.errors import EvidenceError
from audit.merkle import HASH_SIZE, Frontier, NodeSource, leaf_hash, subtrees
from audit.schema.record_pb2 import Record
from profiles.strict_json import JsonObject
from profiles.times import Micros, format_time, parse_time

SALT_SIZE = 16
# Events below this number tell of the gateway's own life and share one counter.
FIRST_OTHER_EVENT = 20

_HASHES_SIZE = 3 * HASH_SIZE
pack_entry = struct.Struct(f">QqQQ{_HASHES_SIZE}s").pack
# The fields of a record that go into its leaf.
FACTS = ("number", "time", "counter", "operator_counter", "cls_id", "operator", "market_id")
_facts_of = attrgetter(*FACTS)


def is_gateway_event(record: Record) -> bool:
    return record.event < FIRST_OTHER_EVENT


class Leaf(NamedTuple):
    number: int
    time: Micros
    counter: int
    operator_counter: int
    cls_id: str
    # The hash of the sealed record, then of that with its operator, and with its market_id.
    hashes: bytes
    # In the tree.
    hash: bytes

    @classmethod
    def of(cls, record: Record, sealed: bytes) -> "Leaf":
        *place, cls_id, operator, market_id = _facts_of(record)
        content = sha256(sealed).digest()
        return _leaf(place, cls_id, content + _tag(content, operator) + _tag(content, market_id))

    def has_operator(self, operator: str) -> bool:
        return _tag(self.hashes[:HASH_SIZE], operator) == self.hashes[HASH_SIZE:-HASH_SIZE]

    def has_market_id(self, market_id: str) -> bool:
        return _tag(self.hashes[:HASH_SIZE], market_id) == self.hashes[-HASH_SIZE:]

    def to_stub(self) -> JsonObject:
        return {
            "number": self.number,
            "time": format_time(self.time),
            "cls_id": self.cls_id,
            "counter": self.counter,
            "operator_counter": self.operator_counter,
            "hashes": b64(self.hashes),
        }

    @classmethod
    def from_stub(cls, stub: JsonObject) -> "Leaf":
        if len(hashes := unb64(stub["hashes"])) != _HASHES_SIZE:
            raise ValueError("a stub has three hashes")
        place = (
            stub["number"],
            parse_time(stub["time"]),
            stub["counter"],
            stub["operator_counter"],
        )
        return _leaf(place, stub["cls_id"], hashes)


def _tag(content_hash: bytes, text: str) -> bytes:
    return sha256(content_hash + text.encode()).digest()


def _leaf(place: Sequence[int], cls_id: str, hashes: bytes) -> Leaf:
    hashed = leaf_hash(pack_entry(*place, hashes) + cls_id.encode())
    return Leaf._make((*place, cls_id, hashes, hashed))


def open_sealed(sealed: bytes) -> tuple[Record, Leaf]:
    """A record is stored and handed out sealed: its salt, then its serialised bytes."""
    record = Record.FromString(sealed[SALT_SIZE:])
    return record, Leaf.of(record, sealed)


def grow(tree: Frontier, leaves: Iterable[Leaf], size: int, between: NodeSource) -> None:
    """Extends a tree to `size` with ascending leaves, and the fewest subtrees between them."""
    run: list[bytes] = []

    def fill(end: int) -> None:
        tree.extend(run)
        run.clear()
        for level, last in subtrees(tree.size, end):
            tree.append(between(level, last), level)

    previous = tree.size
    for leaf in leaves:
        if not previous < (number := leaf.number) <= size:
            raise EvidenceError(f"record {number} is out of order or beyond the checkpoint")
        if number > previous + 1:
            fill(number - 1)
        run.append(leaf.hash)
        previous = number
    fill(size)
