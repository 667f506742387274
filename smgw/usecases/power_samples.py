"""Mean power from a meter's energy registers, as finely as they allow."""

from collections import deque
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from audit.report.spans import Span
from lmn.obis import ACTIVE_POWER
from lmn.telegram import energy_register
from profiles.meter_status import status_fault
from profiles.schema.profile_pb2 import CONSUMPTION, PRODUCTION, Direction
from profiles.times import SECOND, Micros
from smgw.usecases.metering import Heard

SHORTEST: Micros = 5 * SECOND
LONGEST: Micros = 3600 * SECOND
# A sample waits until one step of the register is this little power, or this small a part of it.
_FINE_W, _FINE_STEPS = 100, 20
# More than any meter can carry without transformers.
_MOST_W = 250_000


class _Mark(NamedTuple):
    time: Micros
    seconds_index: int | None
    wh: Decimal


class PowerSamples:
    def __init__(self, transformer_ratio: int) -> None:
        self._ratio = transformer_ratio
        self._marks: dict[Direction, _Mark] = {}
        self._looked_at: Micros = 0
        # The last hour, which is kept nowhere else this finely.
        self.recent: dict[Direction, deque[Span]] = {
            direction: deque(maxlen=LONGEST // SHORTEST) for direction in (CONSUMPTION, PRODUCTION)
        }

    def take(self, heard: Heard) -> Iterator[tuple[Direction, Span]]:
        if 0 <= heard.time - self._looked_at < SHORTEST:
            return
        self._looked_at = heard.time
        for direction, recent in self.recent.items():
            if span := self._sample(heard, direction):
                recent.append(span)
                yield direction, span

    def _sample(self, heard: Heard, direction: Direction) -> Span | None:
        telegram, first = heard.telegram, self._marks.pop(direction, None)
        register = energy_register(telegram, export=direction == PRODUCTION)
        if register is None or status_fault(register.status or 0):
            return None
        last = self._marks[direction] = _Mark(heard.time, telegram.seconds_index, register.exact)
        if first is None or not 0 < (elapsed := last.time - first.time) <= 2 * LONGEST:
            return None
        seconds = Decimal(elapsed) / SECOND
        if first.seconds_index is not None and last.seconds_index is not None:
            # The registers move with the meter's own seconds, wherever those can be believed.
            ticks = last.seconds_index - first.seconds_index
            seconds = Decimal(ticks) if ticks > 0 and abs(ticks - seconds) < 3 else seconds
        # A meter that is locked by its PIN shows whole kWh and no power, whatever its scaler.
        is_locked = int(last.wh) == last.wh and int(last.wh) % 1000 == 0
        is_locked = is_locked and telegram.value(ACTIVE_POWER) is None
        step_wh = Decimal(1000) if is_locked else Decimal(1).scaleb(register.scaler)
        gained_wh = max(last.wh - first.wh, Decimal(0))
        is_fine = step_wh * self._ratio * 3600 <= _FINE_W * seconds
        if not is_fine and gained_wh < _FINE_STEPS * step_wh and elapsed < LONGEST:
            self._marks[direction] = first
            return None
        watts = round(gained_wh * self._ratio * 3600 / seconds)
        # A register that jumps, as when a PIN is entered or a meter is damaged, measured nothing.
        return Span(first.time, last.time, watts) if watts <= _MOST_W * self._ratio else None
