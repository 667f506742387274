"""A clock that moves only when a test moves it."""

import time

from profiles.times import MILLISECOND, format_time
from smgw.clock import Clock


class FakeTime:
    """Starts at the real time, so that freshly made certificates are valid."""

    def __init__(self):
        self.wall = float(int(time.time()))
        self.monotonic = 1000.0

    def clock(self):
        return Clock(lambda: self.wall, lambda: self.monotonic)


def in_seconds(now, seconds):
    return format_time(round((now + seconds) * 1000) * MILLISECOND)
