"""Reports a fault when it begins, not for as long as it lasts."""

import time
from collections.abc import Callable
from typing import NamedTuple

# A fault that comes and goes, such as noise, is over once it has stayed away this long.
QUIET_S = 900


class Damage(NamedTuple):
    """Stands in a decoder's output where something could not be read."""

    cause: str


class MeterFault(Exception):
    """Its text is the cause, as it is recorded. Faults of one `kind` are recorded as one."""

    def __init__(self, kind: str, cause: str) -> None:
        super().__init__(cause)
        self.kind = kind


class FaultLatch:
    def __init__(
        self, on_fault: Callable[[str], None], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._on_fault = on_fault
        self._clock = clock
        self._standing: set[str] = set()
        self._last_seen: dict[str, float] = {}

    def standing(self, kind: str, cause: str) -> None:
        """A fault that lasts until `clear`."""
        if kind not in self._standing:
            self._standing.add(kind)
            self._on_fault(cause)

    def clear(self) -> None:
        self._standing.clear()

    def passing(self, kind: str, cause: str) -> None:
        """A fault between good readings."""
        now, before = self._clock(), self._last_seen.get(kind)
        self._last_seen[kind] = now
        if before is None or now - before >= QUIET_S:
            self._on_fault(cause)
