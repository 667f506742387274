"""What is written together or not at all."""

import sqlite3
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from audit.checkpoint import CheckpointSigner
from audit.schema.record_pb2 import Record
from profiles.strict_json import JsonObject
from profiles.times import Micros

NEVER: Micros = 2**62


class Row(NamedTuple):
    value: JsonObject
    expires: Micros


@dataclass
class Change:
    """Records, and the state that they account for. The log numbers and dates the records."""

    time: Micros
    clock_trusted: bool
    records: list[Record] = field(default_factory=list)
    rows: dict[tuple[str, str], Row | None] = field(default_factory=dict)
    callbacks: list[Callable[[], object]] = field(default_factory=list)
    # Housekeeping that runs in the writer's transaction.
    chore: Callable[[sqlite3.Connection], object] | None = None
    # The evidence key from this change on.
    signer: CheckpointSigner | None = None

    def record(self, record: Record) -> Record:
        self.records.append(record)
        return record

    def put(self, kind: str, key: str, value: JsonObject, expires: Micros = NEVER) -> None:
        """A `Record` within the value is stored as its number."""
        self.rows[kind, key] = Row(value, expires)

    def delete(self, kind: str, key: str) -> None:
        self.rows[kind, key] = None

    def then(self, callback: Callable[[], object]) -> None:
        """Runs on the event loop once all is on disk: the place to update memory and announce."""
        self.callbacks.append(callback)
