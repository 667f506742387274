"""The gateway's time. Schedules follow the wall clock, timeouts the monotonic one."""

import time
from collections.abc import Callable

from profiles.times import MILLISECOND, SECOND, Micros, parse_time

# A box without a battery boots in 1970; no true reading is older than the paper.
_EARLIEST = parse_time("2024-08-27T00:00:00Z")
_SMALLEST_STEP = 2 * SECOND
# A clock that is behind by at most a day is waited for, at half pace, after ten minutes.
_LONGEST_CATCH_UP, _FULL_PACE_S = 86_400 * SECOND, 600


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
        self._doubted_at: float | None = None

    def hold(self, last_record: Micros) -> None:
        if last_record > self._floor:
            self._floor, self._floor_set_at = last_record, self.monotonic()

    def read(self) -> tuple[Micros, bool]:
        """The time, to the millisecond, and whether it is trusted."""
        wall = int(self._wall() * 1000) * MILLISECOND
        if wall >= self._floor:
            self._doubted_at = None
            return wall, True
        now = self.monotonic()
        if self._doubted_at is None:
            self._doubted_at = now
        run_on_s = now - self._floor_set_at
        if self._floor + run_on_s * SECOND - wall <= _LONGEST_CATCH_UP:
            # Each new record moves the floor on, so at full pace a clock that was rightly set
            # back would never be trusted again.
            run_on_s -= max(now - max(self._floor_set_at, self._doubted_at + _FULL_PACE_S), 0) / 2
        return self._floor + int(run_on_s * 1000) * MILLISECOND, False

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
