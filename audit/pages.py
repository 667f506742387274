"""Opens sealed records a page at a time, for exporting and verifying.

It gives what `audit.leaf.open_sealed` and the JSON mapping give, in about half the time:
most records are never parsed, and each step runs over the whole page without a loop in Python.
"""

from collections.abc import Iterable, Sequence
from hashlib import sha256
from itertools import repeat
from operator import add, itemgetter
from typing import NamedTuple

from audit.leaf import FACTS, SALT_SIZE, Leaf, pack_entry
from audit.merkle import LEAF_PREFIX
from audit.schema.record_pb2 import Record
from profiles.stencils import Stencils

_written = Stencils(Record, ("event", *FACTS)).write
_unsalted = itemgetter(slice(SALT_SIZE, None))
_digest = type(sha256()).digest


class Page(NamedTuple):
    """Each has one entry for each record."""

    json: Sequence[bytes]
    events: Sequence[int]
    leaves: Sequence[Leaf]


def open_page(sealed: Sequence[bytes]) -> Page:
    if not sealed:
        return Page((), (), ())
    texts, facts = zip(*map(_written, map(_unsalted, sealed)), strict=True)
    events, *places, cls_ids, operators, market_ids = zip(*facts, strict=True)
    contents = _hashed(sealed)
    tags = [_hashed(_followed_by(contents, each)) for each in (operators, market_ids)]
    hashes = [*map(b"".join, zip(contents, *tags, strict=True))]
    entries = _followed_by(map(pack_entry, *places, hashes), cls_ids)
    in_the_tree = _hashed(map(add, repeat(LEAF_PREFIX), entries))
    fields = zip(*places, cls_ids, hashes, in_the_tree, strict=True)
    return Page(texts, events, [*map(tuple.__new__, repeat(Leaf), fields)])


def _hashed(inputs: Iterable[bytes]) -> list[bytes]:
    return [*map(_digest, map(sha256, inputs))]


def _followed_by(heads: Iterable[bytes], texts: Iterable[str]) -> Iterable[bytes]:
    return map(add, heads, map(str.encode, texts))
