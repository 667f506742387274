"""Alarms on the wall clock and timeouts on the monotonic one, both by the injected clock."""

import asyncio
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import NoReturn

from profiles.times import SECOND, Micros
from smgw.clock import Clock
from smgw.signals import Signal

# How late a timeout may fire, and how long a step of the clock may go unnoticed.
TICK_S = 0.5

_Pending = dict[Hashable, tuple[float, Callable[[], object]]]


class Timers:
    """Setting a key again replaces what it was set to."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._alarms: _Pending = {}
        self._timeouts: _Pending = {}
        self._wake_at: float = 0
        self._wake = asyncio.Event()
        # With the size of the step; before any alarm that the step makes due.
        self.clock_stepped: Signal[[Micros]] = Signal()

    def at(self, key: Hashable, time: Micros, callback: Callable[[], object]) -> None:
        self._alarms[key] = (time, callback)
        if time < self._wake_at:
            self._wake.set()

    def after(self, key: Hashable, seconds: float, callback: Callable[[], object]) -> None:
        self._timeouts[key] = (self._clock.monotonic() + seconds, callback)

    def is_set(self, key: Hashable) -> bool:
        return key in self._alarms or key in self._timeouts

    def cancel(self, key: Hashable) -> None:
        self._alarms.pop(key, None)
        self._timeouts.pop(key, None)

    def tick(self) -> None:
        if step := self._clock.take_step():
            self.clock_stepped(step)
        _fire(self._alarms, self._clock.now())
        _fire(self._timeouts, self._clock.monotonic())

    async def run(self) -> NoReturn:
        while True:
            self.tick()
            now = self._clock.now()
            self._wake_at = min([now + TICK_S * SECOND, *(at for at, _ in self._alarms.values())])
            self._wake.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout((self._wake_at - now) / SECOND):
                    await self._wake.wait()


def _fire(pending: _Pending, now: float) -> None:
    for key, entry in [item for item in pending.items() if item[1][0] <= now]:
        # An earlier callback may have cancelled or replaced it.
        if pending.get(key) is entry:
            del pending[key]
            entry[1]()
