"""The states of a controllable system for one direction, as LPC and LPP define them."""

from collections.abc import Callable
from enum import StrEnum

from han.links.eebus.timers import Timers
from han.links.eebus.usecases.heartbeat import SILENCE_S

# A limit takes a system back under control only this soon after a heartbeat.
_FRESH_S = 60


class State(StrEnum):
    INIT = "init"
    LIMITED = "limited"
    UNLIMITED = "unlimited/controlled"
    FAILSAFE = "failsafe"
    AUTONOMOUS = "unlimited/autonomous"


class StateMachine:
    def __init__(self, failsafe_w: int, timers: Timers, changed: Callable[[], None]) -> None:
        self.state = State.INIT
        self.failsafe_w = failsafe_w
        self.failsafe_duration_s = 7200
        # The value written last, active or not.
        self.limit_w = 0
        self._timers = timers
        self._changed = changed
        self._ends: float | None = None
        self._last_heartbeat: float | None = None
        timers.start((self, "state"), SILENCE_S, lambda: self._enter(State.AUTONOMOUS))

    @property
    def bound_w(self) -> int | None:
        """The most that the system may draw or feed in now."""
        if self.state in (State.INIT, State.FAILSAFE):
            return self.failsafe_w
        return self.limit_w if self.state is State.LIMITED else None

    @property
    def remaining_s(self) -> float | None:
        return None if self._ends is None else max(0, self._ends - self._timers.now())

    @property
    def takes_limits(self) -> bool:
        last = self._last_heartbeat
        return self._controlled or (last is not None and self._timers.now() - last <= _FRESH_S)

    def heartbeat(self) -> None:
        """By itself this ends neither init nor failsafe."""
        self._last_heartbeat = self._timers.now()
        self._timers.start((self, "silence"), SILENCE_S, self._on_silence)

    def write(self, *, active: bool, limit_w: int, duration_s: float | None) -> None:
        self.limit_w = limit_w
        self._ends = None if duration_s is None else self._timers.now() + duration_s
        self._enter(State.LIMITED if active and duration_s != 0 else State.UNLIMITED)

    @property
    def _controlled(self) -> bool:
        return self.state in (State.LIMITED, State.UNLIMITED)

    def _on_silence(self) -> None:
        if self._controlled:
            self._enter(State.FAILSAFE)

    def _enter(self, state: State) -> None:
        self.state = state
        timer = (self, "state")
        self._timers.stop(timer)
        if state is State.LIMITED and (remaining_s := self.remaining_s) is not None:
            self._timers.start(timer, remaining_s, lambda: self._enter(State.UNLIMITED))
        elif state is State.FAILSAFE:
            self._timers.start(
                timer, self.failsafe_duration_s, lambda: self._enter(State.AUTONOMOUS)
            )
        self._changed()
