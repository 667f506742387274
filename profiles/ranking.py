"""Which of a channel's profiles is in force at a time."""

from bisect import insort
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from profiles.schedule import Schedule
from profiles.schema.profile_pb2 import AD_HOC_LIMIT, SWITCHING_SCHEDULE, Direction, Limit
from profiles.times import Micros


class Channel(NamedTuple):
    """What profiles compete for. `plant` is empty for the device as a whole."""

    cls_id: str
    plant: str
    direction: Direction


class Value(NamedTuple):
    power_w: int
    source: Schedule


class InForce(NamedTuple):
    limit: Value | None = None
    # Already clamped to the limit.
    setpoint: Value | None = None

    @property
    def bound(self) -> Value | None:
        """The most that may be drawn or fed in: what links drive and verdicts judge."""
        if self.setpoint and not (self.limit and self.limit.power_w <= self.setpoint.power_w):
            return self.setpoint
        return self.limit


@dataclass(frozen=True)
class Outlook:
    """What is in force now, and for how long."""

    in_force: InForce
    next_change: Micros | None = None
    # When nothing holds any more. None: never.
    limit_until: Micros | None = None
    bound_until: Micros | None = None

    def to_limit(self, channel: Channel) -> Limit:
        limit, setpoint = self.in_force
        message = Limit(
            direction=channel.direction, plant=channel.plant or None, limited=limit is not None
        )
        if limit:
            message.MergeFrom(
                Limit(
                    power_w=limit.power_w,
                    profile_id=limit.source.profile.id,
                    revision=limit.source.revision,
                    until=self.limit_until,
                )
            )
        if setpoint:
            message.setpoint_w = setpoint.power_w
            message.setpoint_profile_id = setpoint.source.profile.id
            message.setpoint_revision = setpoint.source.revision
        if (limit or setpoint) and self.next_change is not None:
            message.next_change = self.next_change
        return message


class Ranking:
    """The latest revisions of one channel's profiles, by partner, highest rank first."""

    def __init__(self, schedules: Iterable[Schedule] = ()) -> None:
        self._limits: dict[str, list[Schedule]] = {}
        self._setpoints: dict[str, list[Schedule]] = {}
        for schedule in schedules:
            insort(self._peers(schedule), schedule, key=_rank)

    def _peers(self, schedule: Schedule) -> list[Schedule]:
        is_setpoint = schedule.profile.use_case == SWITCHING_SCHEDULE
        partners = self._setpoints if is_setpoint else self._limits
        return partners.setdefault(schedule.profile.market_partner_id, [])

    def __iter__(self) -> Iterator[Schedule]:
        return chain(*self._limits.values(), *self._setpoints.values())

    def replace(self, old: Schedule | None, new: Schedule | None) -> "Ranking":
        """A copy, so that a command can be weighed before it is committed."""
        ranking = Ranking()
        ranking._limits = {partner: ranked.copy() for partner, ranked in self._limits.items()}
        ranking._setpoints = {partner: ranked.copy() for partner, ranked in self._setpoints.items()}
        if old is not None and old in (peers := ranking._peers(old)):
            peers.remove(old)
        if new is not None:
            insort(ranking._peers(new), new, key=_rank)
        return ranking

    def at(self, time: Micros) -> InForce:
        limit = _lowest(self._limits.values(), time)
        setpoint = _lowest(self._setpoints.values(), time)
        if limit and setpoint and setpoint.power_w > limit.power_w:
            setpoint = Value(limit.power_w, setpoint.source)
        return InForce(limit, setpoint)

    def changes(self, after: Micros) -> Iterator[tuple[Micros, InForce]]:
        """Every later change, in order."""
        current = self.at(after)
        while (time := self._next_step(after)) is not None:
            if (then := self.at(time)) != current:
                yield time, then
            after, current = time, then

    def outlook(self, time: Micros) -> Outlook:
        limit_until = _all_released([*chain(*self._limits.values())], time)
        return Outlook(
            in_force=self.at(time),
            next_change=next((at for at, _ in self.changes(time)), None),
            limit_until=limit_until,
            bound_until=_all_released([*self], time) if self._setpoints else limit_until,
        )

    def _next_step(self, after: Micros) -> Micros | None:
        steps = []
        for ranked in (*self._limits.values(), *self._setpoints.values()):
            for schedule in ranked:
                steps.append(schedule.next_step(after))
                if schedule.power_at(after) is not None:
                    break  # Those ranked below it cannot show before it steps.
        return min((step for step in steps if step is not None), default=None)


def _rank(schedule: Schedule) -> tuple[bool, int]:
    return schedule.profile.use_case != AD_HOC_LIMIT, -schedule.order


def _lowest(partners: Iterable[Sequence[Schedule]], time: Micros) -> Value | None:
    """Each partner speaks through its highest rank; nobody can loosen another's value."""
    values = []
    for ranked in partners:
        for schedule in ranked:
            if (power_w := schedule.power_at(time)) is not None:
                values.append(Value(power_w, schedule))
                break
    # In a tie the earlier order stays in force, so that an equal one changes nothing.
    return min(values, key=lambda value: (value.power_w, value.source.order), default=None)


def _all_released(schedules: Sequence[Schedule], time: Micros) -> Micros | None:
    while holding := [schedule for schedule in schedules if schedule.power_at(time) is not None]:
        releases = [schedule.next_release(time) for schedule in holding]
        if None in releases:
            return None
        time = max(release for release in releases if release is not None)
    return time
