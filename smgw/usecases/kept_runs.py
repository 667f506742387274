"""Merges a run of kept intervals into one record, to spare the flash over the years."""

from audit.schema.record_pb2 import LIMIT_KEPT, Record
from profiles.times import SECOND

LONGEST_RUN = 15 * 60 * SECOND


def _start(record: Record) -> int:
    return int(getattr(record.measurement, "from"))  # A keyword in Python.


class KeptRun:
    """A verdict that differs from the one before it is never held back.

    A run lasts as long as the limit had been kept before it, so a short measure shows at once.
    """

    def __init__(self) -> None:
        self._latest: Record | None = None
        self._held: Record | None = None
        self._since = 0

    def add(self, record: Record) -> list[Record]:
        """The records to write now."""
        before = self._held or self._latest
        if before is None or not _continues(before, record):
            written = [*self.end(), record]
            self._latest, self._since = record, _start(record)
            return written
        written = []
        if self._held and record.measurement.until - _start(self._held) > LONGEST_RUN:
            written = self.end()
        held = self._held = _merged(self._held, record) if self._held else record
        if held.measurement.until - _start(held) >= min(_start(held) - self._since, LONGEST_RUN):
            written += self.end()
        self._latest = record
        return written

    def end(self) -> list[Record]:
        held, self._held, self._latest = self._held, None, None
        return [held] if held else []


def _continues(before: Record, record: Record) -> bool:
    def terms(each: Record) -> tuple[object, ...]:
        measurement = each.measurement
        facts = (measurement.delivered, measurement.confirmed, measurement.signed)
        return (each.event, each.profile_id, each.revision, each.power_w, *facts)

    return (
        record.event == LIMIT_KEPT
        and terms(before) == terms(record)
        and before.measurement.until == _start(record)
    )


def _merged(held: Record, record: Record) -> Record:
    """Keeps the readings of the interval with the highest mean, so that it can be checked."""
    merged = Record()
    merged.CopyFrom(record if record.mean_power_w > held.mean_power_w else held)
    setattr(merged.measurement, "from", _start(held))
    merged.measurement.until = record.measurement.until
    merged.measurement.intervals = (held.measurement.intervals or 1) + 1
    return merged
