"""TAF2: the stage that a counting-time definition names for each moment.

Daily changes are read off the German wall clock. When the clocks go forward, a change in the
skipped hour takes effect at 03:00. When they go back, the repeated hour runs its stages twice.
"""

import bisect
import itertools
import re
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from profiles.refusal import Invalid
from profiles.schema.tariff_pb2 import Tariff
from profiles.strict_json import quoted
from profiles.times import Micros, from_datetime, to_datetime

# As many as a TAF2 has tariff registers.
MAX_STAGES = 62

_CLOCKS_CHANGE_AT = time(1, tzinfo=UTC)
_TIME_OF_DAY = re.compile(r"([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9])?")
# Every combination of weekday and month comes round within this many days.
_CYCLE_DAYS = 373
# Far enough inside what `datetime` can hold to look a cycle ahead.
_HORIZON = from_datetime(datetime(9998, 1, 1, tzinfo=UTC))


class _DailyPattern:
    def __init__(self, tariff: Tariff) -> None:
        self._zone = ZoneInfo("Europe/Berlin")
        days: dict[tuple[int, int], dict[time, str]] = {}
        for index, change in enumerate(tariff.daily):
            if not _TIME_OF_DAY.fullmatch(change.at):
                raise Invalid(
                    f"daily[{index}].at: {quoted(change.at)} is not a time from 00:00 to 23:59"
                )
            at = time.fromisoformat(change.at)
            months, weekdays = change.months or range(1, 13), change.weekdays or range(1, 8)
            for kind_of_day in itertools.product(set(months), set(weekdays)):
                changes = days.setdefault(kind_of_day, {})
                if at in changes:
                    raise Invalid(f"daily[{index}].at: {change.at} is given twice for one day")
                changes[at] = change.stage
        # The last answer of `next_change` holds for all of this time; it is asked at each reading.
        self._unchanged = range(0)
        self._days = {kind: sorted(changes.items()) for kind, changes in days.items()}

    def stage_at(self, moment: Micros) -> str:
        local = to_datetime(moment).astimezone(self._zone)
        day = local.date()
        passed = [stage for at, stage in self._changes_on(day) if at <= local.time()]
        # Until a day's first change, the last one before it still holds.
        while not passed:
            day -= timedelta(days=1)
            passed = [stage for _, stage in self._changes_on(day)]
        return passed[-1]

    def next_change(self, moment: Micros) -> Micros:
        if moment not in self._unchanged:
            self._unchanged = range(moment, self._find_change(moment))
        return self._unchanged.stop

    def _find_change(self, moment: Micros) -> Micros:
        stage = self.stage_at(moment)
        today = to_datetime(moment).astimezone(self._zone).date()
        for day in (today + timedelta(days=ahead) for ahead in range(_CYCLE_DAYS)):
            candidates = {from_datetime(datetime.combine(day, _CLOCKS_CHANGE_AT))} | {
                from_datetime(datetime.combine(day, at.replace(fold=fold), self._zone))
                for at, other in self._changes_on(day)
                for fold in (0, 1)
                if other != stage
            }
            for candidate in sorted(candidates):
                if candidate > moment and self.stage_at(candidate) != stage:
                    return candidate
        return _HORIZON

    def _changes_on(self, day: date) -> list[tuple[time, str]]:
        return self._days.get((day.month, day.isoweekday()), [])


class _DatedList:
    def __init__(self, tariff: Tariff) -> None:
        for index, (earlier, point) in enumerate(itertools.pairwise(tariff.points), 1):
            if point.at <= earlier.at:
                raise Invalid(f"points[{index}].at: must be later than the point before it")
        runs = [next(run) for _, run in itertools.groupby(tariff.points, lambda p: p.stage)]
        self._times = [point.at for point in runs]
        self._stages = [point.stage for point in runs]

    def stage_at(self, moment: Micros) -> str:
        return self._stages[bisect.bisect_right(self._times, moment) - 1]

    def next_change(self, moment: Micros) -> Micros:
        index = bisect.bisect_right(self._times, moment)
        return self._times[index] if index < len(self._times) else _HORIZON


class CountingTimes:
    """A definition that has been checked. Raises Invalid."""

    def __init__(self, tariff: Tariff) -> None:
        if bool(tariff.daily) == bool(tariff.points):
            raise Invalid("daily: give either this or points, with at least one change")
        self._pattern = _DailyPattern(tariff) if tariff.daily else _DatedList(tariff)
        named = [change.stage for change in tariff.daily] or [p.stage for p in tariff.points]
        self.stages = list(dict.fromkeys(named))
        if len(self.stages) > MAX_STAGES:
            field = "daily" if tariff.daily else "points"
            raise Invalid(f"{field}: names {len(self.stages)} stages; the most is {MAX_STAGES}")
        self.start: Micros = tariff.valid_from
        if tariff.points:
            if not tariff.HasField("valid_from"):
                self.start = tariff.points[0].at
            elif tariff.points[0].at > self.start:
                raise Invalid("points[0].at: must not be later than valid_from")
        self.end = min(tariff.valid_until, _HORIZON) if tariff.HasField("valid_until") else _HORIZON
        if self.start >= _HORIZON:
            raise Invalid("valid_from: the definition must start before the year 9998")
        if self.end <= self.start:
            raise Invalid("valid_until: must be later than the start of the definition")

    def stage_at(self, moment: Micros) -> str | None:
        """None outside the definition's validity."""
        return self._pattern.stage_at(moment) if self.start <= moment < self.end else None

    def next_change(self, moment: Micros) -> Micros | None:
        """When `stage_at` next gives another answer."""
        if moment < self.start:
            return self.start
        if moment >= self.end:
            return None
        change = min(self._pattern.next_change(moment), self.end)
        return change if change < _HORIZON else None

    def spans(self, start: Micros, end: Micros) -> Iterator[tuple[Micros, Micros, str | None]]:
        """`[start, end)`, cut at each change."""
        while start < end:
            until = min(self.next_change(start) or end, end)
            yield start, until, self.stage_at(start)
            start = until

    def changes_after(self, moment: Micros) -> Iterator[tuple[Micros, str | None]]:
        while (change := self.next_change(moment)) is not None:
            yield (moment := change), self.stage_at(change)

    def overlaps(self, other: "CountingTimes") -> bool:
        return self.start < other.end and other.start < self.end
