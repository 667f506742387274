"""Time for the protocol layers. An asyncio loop is a `Scheduler`; tests bring their own."""

from collections.abc import Callable, Hashable
from typing import Protocol


class Cancellable(Protocol):
    def cancel(self) -> None: ...


class Scheduler(Protocol):
    def time(self) -> float:
        """Monotonic seconds."""

    def call_later(self, delay: float, callback: Callable[[], object], /) -> Cancellable: ...


class Timers:
    """Named timers that end together. `then` runs after each one that fires."""

    def __init__(self, scheduler: Scheduler, then: Callable[[], None] = lambda: None) -> None:
        self.now = scheduler.time
        self._scheduler = scheduler
        self._then = then
        self._running: dict[Hashable, Cancellable] = {}
        self._closed = False

    def __contains__(self, name: Hashable) -> bool:
        return name in self._running

    def start(
        self, name: Hashable, delay_s: float, action: Callable[[], object] = lambda: None
    ) -> None:
        """Replaces a running timer of that name."""

        def fire() -> None:
            del self._running[name]
            action()
            if not self._closed:
                self._then()

        self.stop(name)
        if not self._closed:
            self._running[name] = self._scheduler.call_later(delay_s, fire)

    def stop(self, name: Hashable) -> None:
        if (timer := self._running.pop(name, None)) is not None:
            timer.cancel()

    def close(self) -> None:
        self._closed = True
        for name in list(self._running):
            self.stop(name)


class Backoff:
    """Pauses that double up to a ceiling."""

    def __init__(self, first_s: float, longest_s: float) -> None:
        self._first_s = self._next_s = first_s
        self._longest_s = longest_s

    def pause(self) -> float:
        pause_s, self._next_s = self._next_s, min(2 * self._next_s, self._longest_s)
        return pause_s

    def reset(self) -> None:
        self._next_s = self._first_s
