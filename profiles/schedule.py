"""One revision of a profile as a step function of time."""

from array import array
from bisect import bisect_right

from profiles.schema.profile_pb2 import Profile
from profiles.times import Micros

_RELEASED = -1


class Schedule:
    """`order` says which of two revisions was received later."""

    def __init__(self, profile: Profile, revision: int, order: int, received_at: Micros) -> None:
        self.profile = profile
        self.revision = revision
        self.order = order
        # Only real changes are kept, so that the next entry is always the next change.
        self._times = array("q")
        self._powers = array("q")
        # Nothing acts on the past.
        start = max(profile.valid_from, received_at)
        end = profile.valid_until if profile.HasField("valid_until") else None
        for point in profile.points:
            at = max(point.at, start)
            if end is not None and at >= end:
                break
            self._step(at, point.power_w if point.HasField("power_w") else _RELEASED)
        if end is not None:
            self._step(end, _RELEASED)
        steps = zip(self._times, self._powers, strict=True)
        self._releases = array("q", (time for time, power in steps if power == _RELEASED))

    def _step(self, at: Micros, power: int) -> None:
        if self._times and self._times[-1] == at:
            self._times.pop()
            self._powers.pop()
        if power != (self._powers[-1] if self._powers else _RELEASED):
            self._times.append(at)
            self._powers.append(power)

    def power_at(self, time: Micros) -> int | None:
        index = bisect_right(self._times, time)
        return (
            None if index == 0 or self._powers[index - 1] == _RELEASED else self._powers[index - 1]
        )

    def next_step(self, after: Micros) -> Micros | None:
        index = bisect_right(self._times, after)
        return self._times[index] if index < len(self._times) else None

    def next_release(self, after: Micros) -> Micros | None:
        index = bisect_right(self._releases, after)
        return self._releases[index] if index < len(self._releases) else None

    @property
    def end(self) -> Micros | None:
        """From when on it holds no value any more. None: never."""
        if not self._times:
            return 0
        return self._times[-1] if self._powers[-1] == _RELEASED else None
