"""The chart of one device for the last hour, a day, a week or a month."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from audit.report.chart import Chart, draw
from audit.report.spans import Finding, Series, Span, clipped
from audit.report.wording import HOUR, MINUTE
from han.portal.household import DeviceState, Household
from han.portal.visit import Visit
from profiles.ranking import Channel
from profiles.schema.profile_pb2 import Direction
from profiles.times import Micros

VIEWS = ("day", "hour", "week", "month")
MOST_ROWS = 60


@dataclass(frozen=True)
class Period:
    view: str
    start: Micros
    end: Micros
    title: str
    # A day in it, and in the periods on either side.
    day: date
    earlier: date | None = None
    later: date | None = None


@dataclass(frozen=True)
class History:
    channel: Channel
    period: Period
    series: Series
    visit: Visit

    def chart(self) -> Chart:
        start, end, visit = self.period.start, self.period.end, self.visit
        return draw(self.series, start, end, visit.say, now=visit.now, readouts=True)

    @property
    def time_limited(self) -> Micros:
        return sum(span.length for span in self.series.limit)

    @property
    def time_by_finding(self) -> list[tuple[Finding, Micros]]:
        total: Counter[Finding] = Counter()
        for span in self.series.verdicts:
            total[Finding(span.value)] += span.length
        return sorted(total.items(), reverse=True)

    def rows(self) -> list[tuple[Span, list[Finding]]]:
        """The latest limits, each with what the meter found."""
        return [
            (
                span,
                sorted({Finding(each.value) for each in clipped(self.series.verdicts, *span[:2])}),
            )
            for span in reversed(self.series.limit[-MOST_ROWS:])
        ]


def channel_key(channel: Channel) -> str:
    return f"{channel.cls_id}/{Direction.Name(channel.direction).lower()}/{channel.plant}".strip(
        "/"
    )


def notable_channels(devices: Sequence[DeviceState]) -> list[Channel]:
    """Those that have to do with limits; for a device that has none, its consumption."""
    return [
        state.channel
        for device in devices
        for state in (
            [each for each in device.channels if each.was_ever_limited or each.planned]
            or device.channels[:1]
        )
    ]


def chosen_channel(visit: Visit, devices: Sequence[DeviceState]) -> Channel | None:
    states = [state for device in devices for state in device.channels]
    candidates = [
        *(each.channel for each in states if channel_key(each.channel) == visit.query.get("of")),
        *(each.channel for device in devices for each in device.limited),
        *(each.channel for each in states if each.was_ever_limited or each.planned),
        *(each.channel for each in states),
    ]
    return candidates[0] if candidates else None


def _period(visit: Visit, view: str, day: date) -> Period:
    say = visit.say
    if view == "day":
        first, following, title = day, day + timedelta(days=1), say.date(day, "long")
    elif view == "week":
        first = day - timedelta(days=day.weekday())
        following = first + timedelta(days=7)
        title = f"{say.date(first, 'day_of_month')} – {say.date(following - timedelta(days=1))}"
    else:
        first = day.replace(day=1)
        following, title = (first + timedelta(days=31)).replace(day=1), say.date(day, "month")
    start, end = say.midnight(first), say.midnight(following)
    return Period(view, start, end, title, day, first - timedelta(days=1), following)


def _known_since(series: Series, now: Micros) -> Micros:
    return min((spans[0].start for spans in (series.power, series.limit) if spans), default=now)


def history_of(house: Household, visit: Visit, channel: Channel, view: str) -> History:
    now = visit.now
    if view == "hour":
        # A gateway that has just begun to measure fills the chart all the same.
        since = _known_since(house.series(visit.user, channel, now - HOUR, now), now)
        back = max(now - since, 4 * MINUTE)
        title = visit.say("history.recent", minutes=back // MINUTE)
        period = Period(view, now - back, now + back // 4, title, visit.today)
    else:
        period = _period(visit, view, visit.day("day") or visit.today)
    series = house.series(visit.user, channel, period.start, period.end)
    return History(channel, period, series, visit)


def glance_at(house: Household, visit: Visit, channel: Channel) -> History:
    """Today, unless all that is known of it fits in the last hour."""
    today = history_of(house, visit, channel, "day")
    is_young = visit.now - HOUR < _known_since(today.series, 0)
    return history_of(house, visit, channel, "hour") if is_young else today
