"""Holds a meter's seconds index against the gateway's own clock."""

import math

# The meter may be off by 25 ppm (FBZ_0327); the gateway's clock is slewed by up to 500 ppm.
_DRIFT = 600e-6
# Meters do not count and answer at exactly the same moment.
_SLACK_S = 1


class SecondsIndex:
    """Each answer bounds the moment at which the index was 0. A jump is an answer that cannot be
    squared with the ones before."""

    def __init__(self) -> None:
        self._earliest, self._latest = -math.inf, math.inf
        self._checked = 0.0

    def jump_s(self, index: int, asked: float, answered: float) -> int:
        """How far the index has jumped, if it was read between these two times; mostly 0."""
        drift = (answered - self._checked) * _DRIFT
        self._checked = answered
        earliest, latest = asked - index - 1 - _SLACK_S, answered - index + _SLACK_S
        before = (self._earliest + self._latest) / 2
        self._earliest = max(self._earliest - drift, earliest)
        self._latest = min(self._latest + drift, latest)
        if self._earliest <= self._latest:
            return 0
        self._earliest, self._latest = earliest, latest
        return round(before - (earliest + latest) / 2)
