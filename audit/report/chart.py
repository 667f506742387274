"""Lays out limit, power and verdicts over time. templates/chart.html draws the result.

All is placed in percent, so that one drawing fits a phone and a sheet of paper with no script.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import count

from audit.report.spans import Blend, Finding, Series, Span, Track, clipped, lowest, mean
from audit.report.wording import DAY, HOUR, MINUTE, Wording
from profiles.times import SECOND, Micros

_COLUMNS = 300
_READOUTS = 48
_MOST_TICKS = 7
_STEPS = (
    *(n * SECOND for n in (1, 2, 5, 10, 15, 30)),
    *(n * MINUTE for n in (1, 2, 5, 10, 15, 30)),
    *(n * HOUR for n in (1, 2, 4, 6, 12)),
)


@dataclass(frozen=True)
class Mark:
    at: float
    label: str
    width: float = 0
    kind: str = ""


@dataclass(frozen=True)
class Chart:
    # SVG paths in a box of 1000 by 1000.
    limit: str
    shade: str
    planned: str
    power: str
    power_area: str
    verdicts: list[Mark]
    times: list[Mark]
    levels: list[Mark]
    # What the pointer shows.
    readouts: list[Mark]
    now: float | None
    is_dense: bool


def draw(
    series: Series,
    start: Micros,
    end: Micros,
    say: Wording,
    *,
    power_blend: Blend = mean,
    now: Micros | None = None,
    readouts: bool = False,
) -> Chart:
    def thinned(spans: Iterable[Span], blend: Blend) -> list[Span]:
        return Track(blend, (end - start) // _COLUMNS, clipped(spans, start, end)).spans

    def percent(moment: Micros) -> float:
        return round(100 * (moment - start) / (end - start), 2)

    def mark(span: Span, label: str, kind: str = "") -> Mark:
        # The shortest breach still shows in a month.
        width = max(round(percent(span.end) - percent(span.start), 2), 0.3)
        return Mark(
            percent(span.start), f"{say.period(span.start, span.end)}: {label}", width, kind
        )

    limit, planned = thinned(series.limit, lowest), thinned(series.planned, lowest)
    power = thinned(series.power, power_blend)
    levels = _levels(max((span.value for span in (*limit, *planned, *power)), default=0))

    def path(spans: Sequence[Span], close_at: int | None = None) -> str:
        steps = [
            (10 * percent(a), 10 * percent(b), 1000 * (1 - value / levels[-1]))
            for a, b, value in spans
        ]
        return _path(steps, close_at)

    pointed = list(_readouts(limit, power, start, end, say)) if readouts else []
    # The worst is drawn last, so that it lies on top.
    verdicts = sorted(thinned(series.verdicts, lowest), key=lambda span: -span.value)
    names = {finding.value: finding.name for finding in Finding}
    return Chart(
        limit=path(limit),
        shade=path(limit, close_at=0),
        planned=path(planned),
        power=path(power),
        power_area=path(power, close_at=1000),
        verdicts=[
            mark(span, say(f"finding.{names[span.value]}"), names[span.value].lower())
            for span in verdicts
        ],
        times=[Mark(percent(at), label) for at, label in _ticks(start, end, say)],
        levels=[Mark(round(100 - 100 * w / levels[-1], 2), say.power(w)) for w in levels],
        readouts=[mark(span, label) for span, label in pointed],
        now=percent(now) if now is not None and start < now < end else None,
        is_dense=end - start > 2 * DAY,
    )


def _path(steps: Iterable[tuple[float, float, float]], close_at: int | None) -> str:
    """A line that breaks where nothing is known, or the area between it and `close_at`."""
    runs: list[list[str]] = []
    reached = None
    for left, right, y in steps:
        if reached is None or left > reached + 0.5:
            runs.append([f"M{left:g} {y if close_at is None else close_at:.0f}"])
        runs[-1].append(f"V{y:.0f}H{max(right, left + 1):g}")
        reached = right
    closing = "" if close_at is None else f"V{close_at}Z"
    return "".join("".join(run) + closing for run in runs)


def _levels(peak_w: int) -> range:
    """Round numbers from 0 to a little above the peak."""
    peak_w = max(peak_w + peak_w // 16, 900)
    steps = (digit * 10**exponent for exponent in count(2) for digit in (1, 2, 5))
    step = next(step for step in steps if peak_w < 6 * step)
    return range(0, peak_w + step + 1, step)


def _ticks(start: Micros, end: Micros, say: Wording) -> Iterator[tuple[Micros, str]]:
    length, first_day = end - start, say.local(start).date()
    # Labels with seconds are wider.
    most = _MOST_TICKS if length > 3 * MINUTE else _MOST_TICKS // 2 + 1
    if step := next((step for step in _STEPS if length <= most * step), None):
        # Round times by the wall clock, also on the days when it changes.
        fine = min(step, HOUR)
        for at in range(start + (say.midnight(first_day) - start) % fine, end, fine):
            local = say.local(at)
            if ((local.hour * 60 + local.minute) * 60 + local.second) * SECOND % step == 0:
                if length > 26 * HOUR and at == say.midnight(local.date()):
                    yield at, say.date(local, "day_of_month")
                else:
                    yield at, f"{local:%H:%M:%S}" if step < MINUTE else f"{local:%H:%M}"
        return
    days = -(-(length - HOUR) // (_MOST_TICKS * DAY))
    # Whole weeks, so that a month's dates have room on a phone.
    days = days if days < 3 else -(-days // 7) * 7
    form = "day_of_week" if days == 1 else "day_of_month" if days < 40 else "month_short"
    for offset in range(0, length // DAY + 1, days):
        day = first_day + timedelta(days=offset)
        if start <= (at := say.midnight(day)) < end:
            yield at, say.date(day, form)


def _readouts(
    limit: Sequence[Span], power: Sequence[Span], start: Micros, end: Micros, say: Wording
) -> Iterator[tuple[Span, str]]:
    width = -(-(end - start) // _READOUTS)
    for left in range(start, end, width):
        right, parts = min(left + width, end), []
        if measured := [*clipped(power, left, right)]:
            energy = sum(span.value * span.length for span in measured)
            watts = round(energy / sum(span.length for span in measured) / 10) * 10
            parts.append(say("chart.readout_power", power=say.power(watts)))
        if limits := [span.value for span in clipped(limit, left, right)]:
            parts.append(say("chart.readout_limit", power=say.power(min(limits))))
        if parts:
            yield Span(left, right, 0), ", ".join(parts)
