"""The gateway's own life in the log: starts, stops and steps of its clock."""

import logging
from importlib.metadata import PackageNotFoundError, version

from audit.schema.record_pb2 import (
    CLOCK_STEPPED,
    GATEWAY_RESTORED,
    GATEWAY_STARTED,
    GATEWAY_STOPPED,
    Record,
)
from profiles.times import MILLISECOND, Micros
from smgw.store.store import Store

log = logging.getLogger(__name__)

try:
    VERSION = version("smgw")
except PackageNotFoundError:
    VERSION = "not installed"


def note_start(store: Store) -> None:
    record = Record(event=GATEWAY_STARTED, details={"version": VERSION})
    if last := store.last_record:
        record.since = last.time
        if last.event not in (GATEWAY_STOPPED, GATEWAY_RESTORED):
            record.reason = "the run before this one ended without a stop"
    store.note(record)


def note_stop(store: Store, reason: str | None) -> None:
    store.note(Record(event=GATEWAY_STOPPED, reason=reason))


def note_clock_step(store: Store, step: Micros) -> None:
    log.warning("the system clock has stepped by %.1f s", step / 1e6)
    store.note(Record(event=CLOCK_STEPPED, offset_ms=step // MILLISECOND))
