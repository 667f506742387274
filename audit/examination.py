"""Examines an evidence file's records in batches, which do not depend on each other."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import compress, filterfalse
from typing import Any

from audit.content import Content, OtherSpelling, read_batch
from audit.errors import EvidenceError
from audit.leaf import SALT_SIZE, Leaf
from audit.pages import open_page
from audit.query import Scope
from audit.schema.record_pb2 import Record
from audit.witnesses import WITNESSED, Anchors, Witnesses

Spread = Callable[[Callable[[bytes], Any], Iterable[bytes]], Iterable[Any]]


@dataclass
class Examined:
    witnesses: Witnesses
    leaves: list[Leaf] = field(default_factory=list)
    events: Counter[int] = field(default_factory=Counter)
    # Against the first record that does not agree with what it carries.
    objection: str | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Plain tuples go from one process to another in half the time."""
        return _received, (self.witnesses, [*map(tuple, self.leaves)], self.events, self.objection)

    def absorb(self, later: "Examined") -> None:
        self.leaves += later.leaves
        self.events.update(later.events)
        self.objection = self.objection or self.witnesses.absorb(later.witnesses) or later.objection


def _received(witnesses: Witnesses, leaves: list[tuple[Any, ...]], *rest: Any) -> Examined:
    return Examined(witnesses, [*map(Leaf._make, leaves)], *rest)


def examine_all(content: Content, scope: Scope, found: Examined, spread: Spread) -> None:
    examine = partial(_examine, scope, found.witnesses.gateway_id, found.witnesses.anchors)
    shown, position = content.shown, 0
    for text, examined in spread(examine, content.batches()):
        text = b"," + text if position else text
        if shown is not None and bytes(shown[position : position + len(text)]) != text:
            raise OtherSpelling
        position += len(text)
        found.absorb(examined)
    if shown is not None and position != len(shown):
        raise OtherSpelling


def _examine(
    scope: Scope, gateway_id: str, anchors: Anchors, batch: bytes
) -> tuple[bytes, Examined]:
    """With what the file must show for this batch."""
    texts, events, leaves = open_page(sealed := read_batch(batch))
    if stray := next(filterfalse(scope.selects, leaves), None):
        raise EvidenceError(f"record {stray.number} lies outside the file's scope")
    found = Examined(Witnesses(gateway_id, anchors), list(leaves), Counter(events))
    for each in compress(sealed, map(WITNESSED.__contains__, events)):
        record = Record.FromString(each[SALT_SIZE:])
        try:
            found.witnesses.check(record)
        # These bytes are not yet known to be the log's, and certificates fail in many ways.
        except Exception as error:
            found.objection = f"record {record.number}: {error}"
            break
    return b",".join(texts), found
