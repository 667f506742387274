"""How a record becomes a leaf of the tree.

A leaf binds a salted hash of the record to the few facts by which extracts are filtered. Showing
those facts alone, as a stub, proves that a record was rightly left out without telling its content.
"""

import struct
from collections.abc import Iterable
from hashlib import sha256
from typing import NamedTuple

from audit.encoding import b64, unb64
from audit.errors import EvidenceError
from audit.merkle import Frontier, NodeSource, leaf_hash, subtrees
from audit.schema.record_pb2 import Record
from profiles.stencils import Stencils
from profiles.strict_json import JsonObject
from profiles.times import Micros, format_time, parse_time

SALT_SIZE = 16
# Events below this number tell of the gateway's own life and share one counter.
FIRST_OTHER_EVENT = 20

_ENTRY = struct.Struct(">QqQQ32s32s32s")
_STENCILS = Stencils(Record)


def is_gateway_event(record: Record) -> bool:
    return record.event < FIRST_OTHER_EVENT


def _tag(content_hash: bytes, text: str) -> bytes:
    return sha256(content_hash + text.encode()).digest()


class Leaf(NamedTuple):
    number: int
    time: Micros
    counter: int
    operator_counter: int
    content_hash: bytes
    operator_tag: bytes
    market_tag: bytes
    cls_id: str

    @classmethod
    def of(cls, record: Record, sealed: bytes) -> "Leaf":
        content_hash = sha256(sealed).digest()
        fields = (
            record.number,
            record.time,
            record.counter,
            record.operator_counter,
            content_hash,
            _tag(content_hash, record.operator),
            _tag(content_hash, record.market_id),
            record.cls_id,
        )
        return tuple.__new__(cls, fields)

    def hash(self) -> bytes:
        return leaf_hash(_ENTRY.pack(*self[:-1]) + self.cls_id.encode())

    def has_operator(self, operator: str) -> bool:
        return self.operator_tag == _tag(self.content_hash, operator)

    def has_market_id(self, market_id: str) -> bool:
        return self.market_tag == _tag(self.content_hash, market_id)

    def to_stub(self) -> JsonObject:
        return {
            "number": self.number,
            "time": format_time(self.time),
            "cls_id": self.cls_id,
            "counter": self.counter,
            "operator_counter": self.operator_counter,
            "hashes": b64(self.content_hash + self.operator_tag + self.market_tag),
        }

    @classmethod
    def from_stub(cls, stub: JsonObject) -> "Leaf":
        content_hash, operator_tag, market_tag = struct.unpack("32s32s32s", unb64(stub["hashes"]))
        return cls(
            stub["number"],
            parse_time(stub["time"]),
            stub["counter"],
            stub["operator_counter"],
            content_hash,
            operator_tag,
            market_tag,
            stub["cls_id"],
        )


def open_sealed(sealed: bytes) -> tuple[Record, Leaf]:
    """A record is stored and handed out sealed: its salt, then its serialised bytes."""
    record = Record.FromString(sealed[SALT_SIZE:])
    return record, Leaf.of(record, sealed)


def shown_as(sealed_records: Iterable[bytes]) -> bytes:
    """The records' JSON, with commas between."""
    json_of = _STENCILS.json_of
    return b",".join([json_of(sealed[SALT_SIZE:]) for sealed in sealed_records])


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
        run.append(leaf.hash())
        previous = number
    fill(size)
