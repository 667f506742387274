"""The measuring part of an emulated meter."""

import time
from collections.abc import Callable

from lmn.obis import ACTIVE_POWER, EXPORT_ENERGY, IMPORT_ENERGY
from lmn.telegram import Value
from profiles.meter_status import COVER_OPENED, EXPORTING, FNN_MARK, RUNNING

_ALL_PHASES_LIVE = 0b111 << 18
_ALL_PHASES_EXPORTING = 0b111 << 12
# The index counts from 2020, so that it rises across restarts as a real meter's does (FBZ_0125).
_FIRST_START = 1_577_836_800
# 1,234,567.8 Wh. A round number would look like a meter that shows whole kWh only.
_INITIAL_WS = 12_345_678 * 360
_VOLTS = 230
_NO_ANGLE = -1  # FBZ_0501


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
        self.cover_opened = False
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
        return FNN_MARK | _ALL_PHASES_LIVE | running | exporting | COVER_OPENED * self.cover_opened

    def values(self) -> tuple[Value, ...]:
        # FBZ_0134: steps of 100 mWh.
        return (
            Value(IMPORT_ENERGY, self._imported_ws // 360, -1, "Wh", self.status),
            Value(EXPORT_ENERGY, self._exported_ws // 360, -1, "Wh", None),
            Value(ACTIVE_POWER, self.power_w, 0, "W", None),
        )

    def more_values(self) -> tuple[Value, ...]:
        """The rest of tables 12, 25 and 32, for a balanced load with no reactive power."""
        third, rest = divmod(self.power_w, 3)
        centiampere = abs(self.power_w) * 100 // (3 * _VOLTS)
        angle = 180 if self.power_w < 0 else 0 if self.power_w else _NO_ANGLE
        rows = [
            *((f"{group}.7.0", _VOLTS * 10, -1, "V") for group in (32, 52, 72)),
            *((f"{group}.8.0", 1000 * group, -1, "varh") for group in (5, 6, 7, 8)),
            *((f"{group}.7.0", 0, 0, "var") for group in (5, 6, 7, 8)),
            ("36.7.0", third + rest, 0, "W"),
            *((f"{group}.7.0", third, 0, "W") for group in (56, 76)),
            *((f"{group}.7.0", centiampere, -2, "A") for group in (31, 51, 71)),
            ("14.7.0", 500, -1, "Hz"),
            ("81.7.1", 120, 0, "°"),
            ("81.7.2", 240, 0, "°"),
            *((f"81.7.{pair}", angle, 0, "°") for pair in (4, 15, 26)),
        ]
        return tuple(
            Value(f"1-0:{code}*255", raw, scaler, unit, None) for code, raw, scaler, unit in rows
        )
