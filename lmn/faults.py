"""Reports a fault when it begins, not for as long as it lasts."""

import time
from collections.abc import Callable

# A fault that comes and goes, such as noise, is over once it has stayed away this long.
QUIET_S = 900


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

    def clear(self, *kinds: str) -> None:
        self._standing.difference_update(kinds)

    def passing(self, kind: str, cause: str) -> None:
        """A fault between good readings."""
        now, before = self._clock(), self._last_seen.get(kind)
        self._last_seen[kind] = now
        if before is None or now - before >= QUIET_S:
            self._on_fault(cause)
