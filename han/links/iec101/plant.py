"""One plant's points: its list, with what its link overrides."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from han.links.iec101.asdu import COMMANDS, Type, as_sent
from han.links.iec101.exchange import Exchange
from han.links.iec101.point_list import LIMIT, STATES, check_line
from han.links.link import Outcome
from profiles.refusal import Invalid
from profiles.schema.link_pb2 import Iec101Line, Iec101Link, LinkCommand
from profiles.schema.point_list_pb2 import DataPoint, PointList


@dataclass(frozen=True)
class Step:
    percent: int
    power_w: int
    # Even the lowest step allows more than the limit.
    above_limit: bool


class Plant:
    def __init__(self, point_list: PointList, link: Iec101Link, rated_power_w: int) -> None:
        """Raises Invalid, naming a field of the link."""
        self.list = point_list
        self.rated_power_w = rated_power_w
        self.line = Iec101Line()
        self.line.MergeFrom(point_list.line)
        self.line.MergeFrom(link.line)
        check_line(self.line)
        # The highest address of each kind is the broadcast; common address 0 is not used.
        self.link_address = _address("link_address", link, point_list, self.line, lowest=0)
        self.common_address = _address("common_address", link, point_list, self.line, lowest=1)
        for name in sorted(link.addresses):
            if name not in point_list.points:
                raise Invalid(f"addresses: the point list has no point {name}")
        self.ioas = {name: self._ioa(name, link) for name in sorted(point_list.points)}
        # A command and a value may share an address: they travel in opposite directions.
        self.commands: dict[int, str] = {}
        self.values: dict[int, str] = {}
        for name, ioa in self.ioas.items():
            names = self.commands if self.point(name).type in COMMANDS else self.values
            if names.setdefault(ioa, name) != name:
                raise Invalid(f"addresses: {names[ioa]} and {name} would both be {ioa}")

    def point(self, name: str) -> DataPoint:
        return self.list.points[name]

    def step_for(self, power_w: int | None) -> Step:
        steps = sorted(self.list.steps_percent or range(101))
        highest = 100 if power_w is None else power_w * 100 // self.rated_power_w
        percent = max((step for step in steps if step <= highest), default=steps[0])
        return Step(percent, self.rated_power_w * percent // 100, above_limit=percent > highest)

    def exchange(
        self, name: str, value: float, report: Callable[[Outcome], None], now: float
    ) -> Exchange:
        has_echo = self.point(name).HasField("echo")
        return Exchange(name, value, has_echo, self.list.answer_within_s, now, report)

    def command_names(self) -> list[str]:
        return [name for name in self.commands.values() if name != LIMIT]

    def value_of(self, command: LinkCommand) -> float:
        """What goes on the line for a command. Raises Invalid if the list does not permit it."""
        if command.command == LIMIT:
            raise Invalid("command: the active power is limited by a profile")
        if command.command not in self.command_names():
            names = ", ".join(self.command_names()) or "it has none"
            raise Invalid(f"command: must be one of the point list's commands: {names}")
        point = self.point(command.command)
        if point.type == Type.SET_POINT:
            return self._set_point(point, command)
        states = list(point.states or STATES[point.type])
        if command.WhichOneof("argument") is None and len(states) == 1:
            return STATES[point.type][states[0]]
        if not command.HasField("state") or command.state not in states:
            raise Invalid(f"state: must be {' or '.join(map(LinkCommand.State.Name, states))}")
        return STATES[point.type][command.state]

    def _set_point(self, point: DataPoint, command: LinkCommand) -> float:
        if not command.HasField("value"):
            raise Invalid("value: is required")
        value = command.value
        if point.ranges and not any(each.min <= value <= each.max for each in point.ranges):
            ranges = " or ".join(f"{each.min:g} to {each.max:g}" for each in point.ranges)
            raise Invalid(f"value: must be from {ranges}")
        if point.step and Fraction(repr(value)) % Fraction(repr(point.step)):
            raise Invalid(f"value: must be a multiple of {point.step:g}")
        if point.within_rated_power and abs(value) > (most := self.rated_power_w / 1e6):
            raise Invalid(f"value: must be within the rated power, ±{most:g} {point.unit}")
        return as_sent(value)

    def _ioa(self, name: str, link: Iec101Link) -> int:
        low, middle, high = [*self.point(name).ioa, 0, 0][:3]
        middle = link.ioa2 if link.HasField("ioa2") else middle
        high = link.ioa3 if link.HasField("ioa3") else high
        ioa = link.addresses.get(name, low | middle << 8 | high << 16)
        if not 0 < ioa < 256**self.line.ioa_octets:
            most = 256**self.line.ioa_octets - 1
            raise Invalid(f"addresses: {name} would be {ioa}, which is not from 1 to {most}")
        return ioa


def _address(
    field: str, link: Iec101Link, point_list: PointList, line: Iec101Line, lowest: int
) -> int:
    given = {descriptor.name: value for descriptor, value in link.ListFields()}
    address: int = given.get(field, getattr(point_list, field))
    highest = 256 ** getattr(line, f"{field}_octets") - 2
    if not lowest <= address <= highest:
        raise Invalid(f"{field}: must be from {lowest} to {highest}")
    return address
