"""Slows the guessing of passwords. It never knows whether a user exists, so it cannot tell."""

import math
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field

from profiles.refusal import TooFast

# Wrong passwords before the first wait: for one name, and from one address for all names.
TRIES_PER_NAME = 5
TRIES_PER_ADDRESS = 30
FIRST_WAIT_S = 5
LONGEST_WAIT_S = 300
FORGET_AFTER_S = 3600
MAX_TRACKED = 1024

# No user's name is longer, so cutting there confuses no two users.
_KEY_LENGTH = 65
_ALL_OTHERS = "*"


@dataclass(slots=True)
class _Failures:
    last: float
    # A name's failures by address, an address's by name. A login excuses only its own: neither
    # guesses from elsewhere at this password, nor guesses from here at another.
    counts: dict[str, int] = field(default_factory=dict)


class _Tally:
    """Failures by key. The wait doubles with each one beyond `tries`."""

    def __init__(self, tries: int) -> None:
        self._tries = tries
        self.failures: OrderedDict[str, _Failures] = OrderedDict()

    def wait_s(self, key: str, now: float) -> float:
        failures = self.failures.get(key)
        if failures is None or (beyond := sum(failures.counts.values()) - self._tries) < 0:
            return 0
        return failures.last + min(FIRST_WAIT_S << min(beyond, 16), LONGEST_WAIT_S) - now

    def add(self, key: str, part: str, now: float) -> None:
        failures = self.failures.pop(key, None)
        if failures is None or now - failures.last > FORGET_AFTER_S:
            failures = _Failures(now)
        if part not in failures.counts and len(failures.counts) >= self._tries:
            part = _ALL_OTHERS
        failures.counts[part] = failures.counts.get(part, 0) + 1
        failures.last = now
        if len(self.failures) >= MAX_TRACKED:
            # The mildest case goes: a flood of made-up names does not free the one under attack.
            del self.failures[min(self.failures, key=self._total)]
        self.failures[key] = failures

    def excuse(self, key: str, part: str) -> None:
        if key in self.failures:
            self.failures[key].counts.pop(part, None)

    def _total(self, key: str) -> int:
        return sum(self.failures[key].counts.values())


class GuessingBrake:
    def __init__(self, monotonic: Callable[[], float]) -> None:
        self._monotonic = monotonic
        self._names = _Tally(TRIES_PER_NAME)
        self._addresses = _Tally(TRIES_PER_ADDRESS)

    def check(self, user: str, address: str) -> None:
        """Raises TooFast during a wait. Asking does not make the wait longer."""
        now = self._monotonic()
        wait_s = math.ceil(
            max(self._names.wait_s(user[:_KEY_LENGTH], now), self._addresses.wait_s(address, now))
        )
        if wait_s > 0:
            raise TooFast(f"too many wrong passwords; try again in {wait_s} s", wait_s)

    def failed(self, user: str, address: str) -> None:
        name, now = user[:_KEY_LENGTH], self._monotonic()
        self._names.add(name, address, now)
        self._addresses.add(address, name, now)

    def succeeded(self, user: str, address: str) -> None:
        self._names.excuse(user, address)
        self._addresses.excuse(address, user)

    def forget(self, user: str) -> None:
        self._names.failures.pop(user, None)
        for address in self._addresses.failures:
            self._addresses.excuse(address, user)
