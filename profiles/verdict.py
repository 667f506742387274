"""What two register readings prove about the power between them (UC 10)."""

from enum import Enum
from typing import NamedTuple

from profiles.schema.verdict_pb2 import Measurement, Reading
from profiles.times import SECOND, Micros

# The coarsest step that meters are known to show: whole kWh, as 10^3 Wh.
WHOLE_KWH = 3
_MICROS_PER_HOUR = 3600 * SECOND


class Outcome(Enum):
    KEPT = "LIMIT_KEPT"
    EXCEEDED = "LIMIT_EXCEEDED"
    UNVERIFIABLE = "LIMIT_UNVERIFIABLE"


class Doubt(Enum):
    """Why an interval is unverifiable."""

    SHARED_METER = "shared meter"
    TOO_COARSE = "too coarse"
    READINGS_MISSING = "readings missing"
    RAN_BACKWARDS = "register ran backwards"
    STATUS_WORD = "fault or tampering in the status word"
    CLOCK = "clock not trusted"


class MeanPower(NamedTuple):
    """Whole watts. The true mean lies between `min_w` and `max_w`."""

    w: int
    min_w: int
    max_w: int


def duration(first: Reading, last: Reading) -> Micros:
    if first.HasField("seconds_index") and last.HasField("seconds_index"):
        return (last.seconds_index - first.seconds_index) * SECOND
    return last.time - first.time


def _energies(first: Reading, last: Reading) -> tuple[int, int, int]:
    """Both readings in one unit, 10^scaler Wh, small enough for whole numbers."""
    first_scaler, last_scaler = first.scaler, last.scaler
    if first_scaler == last_scaler <= 0:
        return first.value, last.value, first_scaler
    scaler = min(first_scaler, last_scaler, 0)
    return (
        first.value * 10 ** (first_scaler - scaler),
        last.value * 10 ** (last_scaler - scaler),
        scaler,
    )


def ran_backwards(first: Reading, last: Reading) -> bool:
    before, after, _ = _energies(first, last)
    return after < before


def shown_scaler(reading: Reading) -> int:
    """The last digit that is not zero, up to whole kWh.

    A meter that is locked by its PIN may show whole kWh and still send a fine scaler.
    """
    value, scaler = reading.value, reading.scaler
    while scaler < WHOLE_KWH and value % 10 == 0:
        value, scaler = value // 10, scaler + 1
    return scaler


def is_whole_kwh(reading: Reading) -> bool:
    return shown_scaler(reading) >= WHOLE_KWH


def mean_power(
    first: Reading, last: Reading, transformer_ratio: int = 1, finest_scaler: int | None = None
) -> MeanPower | None:
    """None if the readings are too close in time to bound the mean."""
    micros = duration(first, last)
    if micros <= SECOND:
        return None
    before, after, scaler = _energies(first, last)
    if finest_scaler is None:
        finest_scaler = min(shown_scaler(first), shown_scaler(last))
    step: int = 10 ** (max(first.scaler, last.scaler, finest_scaler) - scaler)
    factor, unit = transformer_ratio * _MICROS_PER_HOUR, 10**-scaler
    # Only a netting register gets here after running backwards: nothing was drawn on balance.
    energy = max(after - before, 0)
    return MeanPower(
        w=(2 * energy * factor + micros * unit) // (2 * micros * unit),
        min_w=max(energy - step, 0) * factor // ((micros + SECOND) * unit),
        max_w=-(-(energy + step) * factor // ((micros - SECOND) * unit)),
    )


def judge(measurement: Measurement) -> tuple[Outcome, Doubt | None, MeanPower | None]:
    """The verdict that follows from the readings alone. The verifier repeats this."""
    first, last = measurement.first, measurement.last
    if ran_backwards(first, last) and not measurement.netting:
        return Outcome.UNVERIFIABLE, Doubt.RAN_BACKWARDS, None
    finest = measurement.finest_scaler if measurement.HasField("finest_scaler") else None
    mean = mean_power(first, last, measurement.transformer_ratio, finest)
    if mean and mean.max_w <= measurement.allowed_w:
        return Outcome.KEPT, None, mean
    if not mean or mean.min_w <= measurement.allowed_w:
        return Outcome.UNVERIFIABLE, Doubt.TOO_COARSE, mean
    if not measurement.dedicated:
        # Paper 2.2.7: something else behind this meter may have drawn it.
        return Outcome.UNVERIFIABLE, Doubt.SHARED_METER, mean
    return Outcome.EXCEEDED, None, mean
