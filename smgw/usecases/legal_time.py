"""Whether the gateway may call its clock legal time, by the kernel's word and by the GWA's."""

from collections.abc import Callable
from dataclasses import dataclass

from audit.schema.record_pb2 import CLOCK_OFFSET, Record
from han.ntp import TimeReading
from profiles.strict_json import JsonObject
from profiles.times import MILLISECOND, SECOND, Micros, format_time
from smgw.clock import Clock
from smgw.store.store import Store

TOLERANCE: Micros = 5 * SECOND
# What a cheap crystal may gain or lose. It makes a comparison worth less as it ages.
_DRIFT_PER_S: Micros = 50
# A GWA may compare as often as it likes; the log gets the news, and one record a day.
_NEWS: Micros = SECOND
_RECORD_EVERY_S = 86_400


@dataclass(frozen=True)
class _Comparison:
    gwa_time: Micros
    own_time: Micros
    monotonic: float

    @property
    def offset(self) -> Micros:
        return self.own_time - self.gwa_time

    @property
    def is_off(self) -> bool:
        return abs(self.offset) > TOLERANCE


class LegalTime:
    def __init__(
        self, store: Store, clock: Clock, kernel_error: Callable[[], Micros | None]
    ) -> None:
        self._store, self._clock, self._kernel_error = store, clock, kernel_error
        self._latest: _Comparison | None = None
        self._recorded: _Comparison | None = None

    async def compare(self, gwa_time: Micros) -> None:
        """Never sets the clock: a wrong GWA must not be able to end a limit that way."""
        self._latest = new = _Comparison(gwa_time, self._clock.now(), self._clock.monotonic())
        old = self._recorded
        if (
            old is None
            or abs(new.offset - old.offset) >= _NEWS
            or new.is_off != old.is_off
            or new.monotonic - old.monotonic >= _RECORD_EVERY_S
        ):
            record = Record(event=CLOCK_OFFSET, offset_ms=new.offset // MILLISECOND)
            if new.is_off:
                record.reason = _in_words(new.offset)
            await self._store.commit(self._store.change(record))
            self._recorded = new

    def read(self) -> TimeReading:
        now, trusted = self._clock.read()
        if not trusted or self.warning():
            return TimeReading(now, None)
        bounds = [self._kernel_error()]
        if estimate := self._offset():
            bounds.append(abs(estimate[0]) + estimate[1])
        good = [bound for bound in bounds if bound is not None and bound <= TOLERANCE]
        return TimeReading(now, min(good, default=None))

    def warning(self) -> str | None:
        offset, drift = self._offset() or (0, 0)
        return _in_words(offset) if abs(offset) > TOLERANCE + drift else None

    def describe(self, shown: JsonObject) -> None:
        shown["synchronised"] = self._kernel_error() is not None
        shown["legal_time"] = self.read().max_error is not None
        if self._latest and (estimate := self._offset()):
            shown["gwa_offset_ms"] = round(estimate[0] / MILLISECOND)
            shown["compared_at"] = format_time(self._latest.own_time)

    def _offset(self) -> tuple[Micros, Micros] | None:
        """How far the clock is ahead now, steps since the comparison included, give or take."""
        if self._latest is None:
            return None
        age_s = self._clock.monotonic() - self._latest.monotonic
        gwa_now = self._latest.gwa_time + round(age_s * SECOND)
        return self._clock.now() - gwa_now, round(age_s * _DRIFT_PER_S)


def _in_words(offset: Micros) -> str:
    way = "ahead of" if offset > 0 else "behind"
    return f"the clock is {abs(offset) / SECOND:.1f} s {way} the GWA's"
