"""What a value from a station means."""

import math

from han.links.iec101.asdu import UNTIMED, Item, Type, as_shown
from profiles.schema.point_list_pb2 import DataPoint
from profiles.strict_json import JsonObject
from profiles.times import Micros, format_time

_STATES = {Type.SINGLE: ("OFF", "ON"), Type.DOUBLE: ("INTERMEDIATE", "OFF", "ON", "FAULTY")}


def show(point: DataPoint, kind: Type, item: Item, received_at: Micros) -> JsonObject:
    shown: JsonObject = {"ioa": item.ioa}
    if _plain(kind) in _STATES:
        shown["state"] = _STATES[_plain(kind)][int(item.value)]
    elif math.isfinite(item.value):
        shown["value"] = as_shown(item.value)
        if point.unit and not _has_unknown_scale(point, kind):
            shown["unit"] = point.unit
    shown["quality"] = [flag.name for flag in item.quality]
    if item.time is not None:
        shown["time"] = format_time(item.time)
    shown["received_at"] = format_time(received_at)
    return shown


def is_telling(point: DataPoint, kind: Type, value: float, expected: float) -> bool:
    """Whether a value of an echo point can bear out or contradict a command."""
    if _has_unknown_scale(point, kind):
        return value == expected
    is_moving = _plain(kind) is Type.DOUBLE and value == 0
    return _plain(kind) is _plain(point.type) and not is_moving


def _has_unknown_scale(point: DataPoint, kind: Type) -> bool:
    """Some lists let an interrogation return a float as a scaled integer, and name no factor."""
    return _plain(kind) is Type.SCALED and _plain(point.type) is Type.FLOAT


def _plain(kind: int) -> Type:
    return UNTIMED.get(Type(kind), Type(kind))
