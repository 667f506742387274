"""The gateway's time. Schedules follow the wall clock, timeouts the monotonic one."""

import time
from collections.abc import Callable

from profiles.times import MILLISECOND, SECOND, Micros, parse_time

# A box without a battery boots in 1970; no true reading is older than the paper.
_EARLIEST = parse_time("2024-08-27T00:00:00Z")
_SMALLEST_STEP = 2 * SECOND


class Clock:
    """Never reads earlier than the log's last record.

    While the system's clock does, it is not trusted, and time runs on from that record's.
    """

    def __init__(
        self,
        wall: Callable[[], float] = time.time,
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self._wall = wall
        self.monotonic = monotonic
        self._floor, self._floor_set_at = _EARLIEST, monotonic()
        self._offset = wall() - monotonic()

    def hold(self, last_record: Micros) -> None:
        if last_record > self._floor:
            self._floor, self._floor_set_at = last_record, self.monotonic()

    def read(self) -> tuple[Micros, bool]:
        """The time, to the millisecond, and whether it is trusted."""
        wall = int(self._wall() * 1000) * MILLISECOND
        if wall >= self._floor:
            return wall, True
        run_on = int((self.monotonic() - self._floor_set_at) * 1000) * MILLISECOND
        return self._floor + run_on, False

    def now(self) -> Micros:
        return self.read()[0]

    @property
    def trusted(self) -> bool:
        return self.read()[1]

    def take_step(self) -> Micros:
        """How far the system's clock has jumped since the last call; 0 if it has not."""
        before = self.monotonic()
        wall = self._wall()
        if self.monotonic() - before > 0.5:
            return 0  # The process was held up between the two readings.
        step = int((wall - before - self._offset) * SECOND)
        self._offset = wall - before
        return step if abs(step) >= _SMALLEST_STEP else 0
