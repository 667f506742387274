"""A pattern that repeats every day in German legal time, as the dated points of a profile."""

from collections.abc import Mapping
from datetime import date, time, timedelta

from profiles.refusal import Invalid, TooLarge
from profiles.schema.profile_pb2 import Point, Profile
from profiles.times import Micros, to_datetime
from wan.gwa.convert.moments import DAY, GERMANY, german_day, when_clocks_reach

Pattern = Mapping[time, int | None]

MOST_POINTS = 40_000
HORIZON_DAYS = 366
# Enough to hold one whole day on which the clocks do not change.
SHORTEST_HORIZON_DAYS = 3
# In a profile's `extra`: it stands for a pattern without end, kept this many days ahead.
RENEWED_FOR_DAYS = "repeats_daily_horizon_days"

_HOUR = DAY // 24
_REPEATED_HOUR = time(2)


def expand(pattern: Pattern, start: Micros, end: Micros) -> dict[Micros, int | None]:
    if end <= start:
        raise Invalid("valid_until: must be later than the definition's start")
    points: dict[Micros, int | None] = {}
    day = german_day(start)
    while day <= german_day(end):
        points.update((max(at, start), value) for at, value in _changes(pattern, day) if at < end)
        if len(points) > MOST_POINTS:
            raise TooLarge(f"makes more than {MOST_POINTS:,} points; choose an earlier --until")
        day += timedelta(days=1)
    return points


def _changes(pattern: Pattern, day: date) -> list[tuple[Micros, int | None]]:
    """Read off the wall clock, as tariffs are.

    A change in the skipped hour comes at 03:00. The repeated hour runs its changes twice.
    """
    times = sorted(pattern)
    changes = [(when_clocks_reach(day, each), pattern[each]) for each in times]
    repeated = [each for each in times if _REPEATED_HOUR < each < time(3)]
    if repeated and when_clocks_reach(day, time(3)) - when_clocks_reach(day, time(2)) > _HOUR:
        at_two = pattern[max(each for each in times if each <= _REPEATED_HOUR)]
        again = {_REPEATED_HOUR: at_two} | {each: pattern[each] for each in repeated}
        changes += [(when_clocks_reach(day, each) + _HOUR, value) for each, value in again.items()]
    return sorted(changes, key=lambda change: change[0])


def set_points(profile: Profile, points: Mapping[Micros, int | None]) -> None:
    del profile.points[:]
    profile.points.extend(Point(at=at, power_w=power_w) for at, power_w in points.items())
    profile.valid_from = profile.points[0].at


def fill(profile: Profile, pattern: Pattern, start: Micros, now: Micros, days: int) -> None:
    """Lays out a pattern without end, for `days` from today or from its start if that is later."""
    most_days = MOST_POINTS // len(pattern) - 1
    days = min(days, most_days)
    first_day = german_day(max(start, now))
    end = when_clocks_reach(first_day + timedelta(days=days), time())
    if (end - start) // DAY > most_days:
        start = max(start, when_clocks_reach(first_day, time()))
    set_points(profile, expand(pattern, start, end))
    profile.valid_until = end
    profile.extra[RENEWED_FOR_DAYS] = str(days)


def _horizon_days(profile: Profile) -> int:
    text = profile.extra.get(RENEWED_FOR_DAYS, "")
    days = int(text) if text.isascii() and text.isdigit() and len(text) < 6 else 0
    return days if days >= SHORTEST_HORIZON_DAYS and profile.HasField("valid_until") else 0


def is_due(profile: Profile, now: Micros) -> bool:
    """From half of the horizon on, so that a gateway may be away for the other half."""
    days = _horizon_days(profile)
    return days > 0 and profile.valid_until - now < days * DAY // 2


def renew(profile: Profile, now: Micros) -> None:
    """Moves the horizon on. The pattern is that of the last day with 24 hours."""
    day, end = german_day(profile.valid_until) - timedelta(days=1), profile.valid_until
    if end - when_clocks_reach(day, time()) != DAY:
        end = when_clocks_reach(day, time())
    pattern = {
        to_datetime(point.at).astimezone(GERMANY).time(): (
            point.power_w if point.HasField("power_w") else None
        )
        for point in profile.points
        if end - DAY <= point.at < end
    }
    if time() not in pattern:
        raise Invalid("its last day does not begin with a point at midnight")
    start = max(profile.valid_from, when_clocks_reach(german_day(now), time()))
    fill(profile, pattern, start, now, _horizon_days(profile))
