"""Examines an evidence file's records in batches, which do not depend on each other."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from audit.content import Content, OtherSpelling, read_batch
from audit.errors import EvidenceError
from audit.leaf import Leaf, open_sealed, shown_as
from audit.query import Scope
from audit.witnesses import Anchors, Witnesses
from profiles.refusal import Refusal

Spread = Callable[[Callable[[bytes], Any], Iterable[bytes]], Iterable[Any]]


@dataclass
class Examined:
    witnesses: Witnesses
    leaves: list[Leaf] = field(default_factory=list)
    events: Counter[int] = field(default_factory=Counter)
    # Against the first record that does not agree with what it carries.
    objection: str | None = None

    def absorb(self, later: "Examined") -> None:
        self.leaves += later.leaves
        self.events.update(later.events)
        self.objection = self.objection or self.witnesses.absorb(later.witnesses) or later.objection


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
    found, events = Examined(Witnesses(gateway_id, anchors)), []
    sealed_records = read_batch(batch)
    for sealed in sealed_records:
        record, leaf = open_sealed(sealed)
        if not scope.selects(leaf):
            raise EvidenceError(f"record {record.number} lies outside the file's scope")
        found.leaves.append(leaf)
        events.append(record.event)
        if found.objection is None:
            try:
                found.witnesses.check(record)
            except (ValueError, Refusal) as error:
                found.objection = f"record {record.number}: {error}"
    found.events.update(events)
    return shown_as(sealed_records), found
