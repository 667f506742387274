"""The power that stays allowed under § 14a EnWG (BNetzA ruling BK6-22-300, annex 1)."""

import enum
import math
from collections.abc import Iterable
from fractions import Fraction

_BASE_W = 4200
_LARGE_ABOVE_W = 11_000
_SHARE_OF_LARGE = Fraction(2, 5)


class PlantKind(enum.Enum):
    WALLBOX = "wallbox"
    HEAT_PUMP = "heat-pump"
    COOLING = "cooling"
    STORAGE = "storage"


_SUMMED = (PlantKind.HEAT_PUMP, PlantKind.COOLING)


def minimum_power_w(plants: Iterable[tuple[PlantKind, int]]) -> int | None:
    """For plants, each with its rated watts, that share one limit. None if none is covered.

    With one controllable device, the formula for an energy manager (4.5.2) gives the value for
    direct control (4.5.1).
    """
    sums = dict.fromkeys(_SUMMED, 0)
    others = []
    for kind, rated_w in plants:
        # 2.4: all heat pumps count as one device, and so does all cooling.
        if kind in sums:
            sums[kind] += rated_w
        else:
            others.append(rated_w)
    count = sum(rated_w > _BASE_W for rated_w in (*sums.values(), *others))
    if count == 0:
        return None
    largest_w = max(sums.values())
    base_w = _SHARE_OF_LARGE * largest_w if largest_w > _LARGE_ABOVE_W else _BASE_W
    # The simultaneity factor is 0.8 for two devices and falls by 0.05 with each, down to 0.45.
    simultaneity = Fraction(max(90 - 5 * count, 45), 100)
    # Rounded up: the consumer is owed at least this much.
    return math.ceil(base_w + (count - 1) * simultaneity * _BASE_W)
