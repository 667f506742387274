"""Point lists: an operator's table of commands and values, as a TOML file."""

import codecs
import re
import tomllib
from importlib import resources
from zoneinfo import ZoneInfo

from han.links.iec101.asdu import COMMANDS, MONITORED, Type
from profiles import mapping
from profiles.refusal import Invalid
from profiles.schema.link_pb2 import Iec101Line, LinkCommand
from profiles.schema.point_list_pb2 import DataPoint, PointList
from profiles.strict_json import quoted

# The point that carries the limit in force.
LIMIT = "active_power_limit"
# What each state of a switching command is on the line.
STATES: dict[int, dict[LinkCommand.State, int]] = {
    Type.SINGLE_COMMAND: {LinkCommand.OFF: 0, LinkCommand.ON: 1},
    Type.DOUBLE_COMMAND: {LinkCommand.OFF: 1, LinkCommand.ON: 2},
    Type.STEP_COMMAND: {LinkCommand.LOWER: 1, LinkCommand.HIGHER: 2},
}
_ECHO_TYPES: dict[int, set[Type]] = {
    Type.SINGLE_COMMAND: {Type.SINGLE, Type.SINGLE_TIMED},
    Type.DOUBLE_COMMAND: {Type.DOUBLE, Type.DOUBLE_TIMED},
    Type.SET_POINT: {Type.FLOAT, Type.FLOAT_TIMED, Type.SCALED, Type.SCALED_TIMED},
}
_SHIPPED = resources.files(__package__) / "lists"


def shipped_names() -> list[str]:
    return sorted(file.name.removesuffix(".toml") for file in _SHIPPED.iterdir())


def shipped(name: str) -> PointList:
    return parse((_SHIPPED / f"{name}.toml").read_bytes())


def parse(data: bytes) -> PointList:
    try:
        document = tomllib.loads(_text(data))
    except tomllib.TOMLDecodeError as error:
        raise Invalid(f"not TOML: {error}") from None
    point_list = mapping.from_json(PointList, document)
    check_line(point_list.line)
    if point_list.points.get(LIMIT, DataPoint()).type != Type.SET_POINT:
        raise Invalid(f"points.{LIMIT}: is required, with type 50")
    if point_list.steps_percent and 100 not in point_list.steps_percent:
        raise Invalid("steps_percent: must hold 100, which releases the plant")
    for name in sorted(point_list.points):
        _check_point(f"points.{name}", point_list.points[name], point_list)
    return point_list


def check_line(line: Iec101Line) -> None:
    try:
        ZoneInfo(line.time_zone)
    except (KeyError, ValueError, OSError):
        zone = quoted(line.time_zone)
        raise Invalid(f"line.time_zone: {zone} is not a zone such as Europe/Berlin") from None


def _text(data: bytes) -> str:
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return re.sub(r"\r\n?", "\n", data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise Invalid(f"line {line} is not UTF-8; save the file as UTF-8") from None


def _check_point(field: str, point: DataPoint, point_list: PointList) -> None:
    if point.type not in COMMANDS | MONITORED:
        known = ", ".join(str(kind.value) for kind in sorted(COMMANDS | MONITORED))
        raise Invalid(f"{field}.type: must be one of {known}")
    if len(point.ioa) != point_list.line.ioa_octets:
        raise Invalid(
            f"{field}.ioa: must be {point_list.line.ioa_octets} octets, the low one first"
        )
    if point.HasField("echo"):
        echo = point_list.points.get(point.echo)
        if echo is None:
            raise Invalid(f"{field}.echo: the list has no point {point.echo}")
        if echo.type not in _ECHO_TYPES.get(point.type, ()):
            raise Invalid(f"{field}.echo: type {echo.type} cannot report type {point.type} back")
    if not set(point.states) <= STATES.get(point.type, {}).keys():
        raise Invalid(f"{field}.states: type {point.type} has no such state")
    if point.type != Type.SET_POINT and (point.ranges or point.step or point.within_rated_power):
        raise Invalid(f"{field}: only type 50 has ranges, a step or within_rated_power")
    if any(each.min > each.max for each in point.ranges):
        raise Invalid(f"{field}.ranges: min is above max")
