"""The measuring part of an emulated meter."""

import time
from collections.abc import Callable

from lmn.obis import ACTIVE_POWER, EXPORT_ENERGY, IMPORT_ENERGY
from lmn.telegram import Value
from profiles.meter_status import EXPORTING, FNN_MARK, RUNNING

_ALL_PHASES_LIVE = 0b111 << 18
_ALL_PHASES_EXPORTING = 0b111 << 12
# The index counts from 2020, so that it rises across restarts as a real meter's does (FBZ_0125).
_FIRST_START = 1_577_836_800
_INITIAL_WS = 1_000 * 3_600_000


class Metrology:
    """Registers move once a second, together with the seconds index. Negative power is export."""

    def __init__(
        self, power_w: Callable[[], int], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._power_w = power_w
        self._clock = clock
        self._ticked = clock()
        self._imported_ws = self._exported_ws = _INITIAL_WS
        self.power_w = power_w()
        self.seconds_index = max(0, int(time.time()) - _FIRST_START)

    def advance(self) -> float:
        """Catches up with the clock. Returns the time until the next second."""
        seconds, into_next = divmod(self._clock() - self._ticked, 1)
        if seconds:
            self.power_w = self._power_w()
            self._imported_ws += max(self.power_w, 0) * int(seconds)
            self._exported_ws += max(-self.power_w, 0) * int(seconds)
            self.seconds_index += int(seconds)
            self._ticked += seconds
        return 1 - into_next

    @property
    def status(self) -> int:
        running = RUNNING if self.power_w else 0
        exporting = EXPORTING | _ALL_PHASES_EXPORTING if self.power_w < 0 else 0
        return FNN_MARK | _ALL_PHASES_LIVE | running | exporting

    def values(self) -> tuple[Value, ...]:
        # FBZ_0134: steps of 100 mWh.
        return (
            Value(IMPORT_ENERGY, self._imported_ws // 360, -1, "Wh", self.status),
            Value(EXPORT_ENERGY, self._exported_ws // 360, -1, "Wh", None),
            Value(ACTIVE_POWER, self.power_w, 0, "W", None),
        )
