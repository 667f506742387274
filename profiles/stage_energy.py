"""TAF2: splits the growth of a meter's register among the stages. Nothing is interpolated."""

import itertools
from collections import defaultdict
from dataclasses import dataclass, field, replace
from decimal import Decimal

from profiles.strict_json import JsonObject
from profiles.tariff import CountingTimes
from profiles.times import SECOND, Micros

# A reading this close to a change of stage stands for the register at that change.
NEAR_ENOUGH: Micros = 30 * SECOND
# Two readings with more spans than this between them are not worth looking at more closely.
_MOST_SPANS = 8


@dataclass(frozen=True)
class RegisterReading:
    time: Micros
    wh: Decimal
    # False if the meter reports a fault or the clock is not trusted.
    sound: bool = True


@dataclass
class StageEnergy:
    by_stage: dict[str, Decimal] = field(default_factory=dict)
    # TAF2's error register: with it, the stages always add up to the register's growth.
    unassigned: Decimal = Decimal(0)
    since: Micros | None = None
    last: RegisterReading | None = None

    @property
    def total(self) -> Decimal:
        return sum(self.by_stage.values(), self.unassigned)

    def count(
        self, reading: RegisterReading, times: CountingTimes, *, ratio: int, netting: bool
    ) -> None:
        last, self.last = self.last, reading
        if last is None:
            return
        growth = (reading.wh - last.wh) * ratio
        if (growth < 0 and not netting) or reading.time < last.time:
            # A register that jumps back may jump forward again, and that is no consumption.
            reading = self.last = replace(reading, sound=False)
        stages = _stages_between(times, last.time, reading.time)
        if stages == [None]:
            return
        if self.since is None:
            self.since = last.time
        stage = stages[0] if len(stages) == 1 and last.sound and reading.sound else None
        if stage is None:
            self.unassigned += growth
        else:
            self.by_stage[stage] = self.by_stage.get(stage, Decimal(0)) + growth

    def definition_changes(self, now: Micros) -> None:
        """A new definition says nothing about the time before it."""
        if self.last and now - self.last.time > NEAR_ENOUGH:
            self.last = replace(self.last, sound=False)

    def to_row(self) -> JsonObject:
        last = self.last
        return {
            "by_stage": {stage: str(wh) for stage, wh in self.by_stage.items()},
            "unassigned": str(self.unassigned),
            "since": self.since,
            "last": last and [last.time, str(last.wh), last.sound],
        }

    @classmethod
    def from_row(cls, row: JsonObject) -> "StageEnergy":
        last = row["last"]
        return cls(
            {stage: Decimal(wh) for stage, wh in row["by_stage"].items()},
            Decimal(row["unassigned"]),
            row["since"],
            last and RegisterReading(last[0], Decimal(last[1]), last[2]),
        )


def _stages_between(times: CountingTimes, start: Micros, end: Micros) -> list[str | None]:
    """One stage if it has all of the time but a moment. None stands for time outside validity."""
    spans = list(itertools.islice(times.spans(start, end), _MOST_SPANS))
    if not spans:
        return [times.stage_at(end)]
    durations: dict[str | None, Micros] = defaultdict(int)
    for since, until, stage in spans:
        durations[stage] += until - since
    longest = max(durations, key=durations.__getitem__)
    return [longest] if end - start - durations[longest] <= NEAR_ENOUGH else list(durations)
