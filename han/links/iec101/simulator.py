"""A plant for any point list: the controlled station at the other end of the line. Sans-IO."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

from han.links.iec101 import ft12
from han.links.iec101.asdu import COMMANDS, UNTIMED, Asdu, BadAsdu, Cause, Codec, Item, Type
from han.links.iec101.ft12 import Frame, Request, Response
from han.links.iec101.plant import Plant
from han.links.iec101.point_list import LIMIT
from profiles.schema.profile_pb2 import PRODUCTION
from profiles.times import SECOND, Micros

# The measured value that follows the limit, where the list has one of this name.
POWER = "active_power"
_WATTS = {"W": 1, "kW": 1e3, "MW": 1e6}
_IDLE: Micros = SECOND // 10
_MOST_WAITING = 4096


class SimulatedPlant:
    def __init__(
        self, plant: Plant, *, refuse: bool = False, on_command: Callable[[str, float], None]
    ) -> None:
        self._plant, self._refuse, self._on_command = plant, refuse, on_command
        self._codec = Codec(plant.line)
        self._deframer = ft12.Deframer(plant.line.link_address_octets)
        self._heard_at: Micros = 0
        # None until the link is reset: like many real stations, it takes nothing before that.
        self._next_fcb: bool | None = None
        self._last_answer = b""
        self._waiting: deque[Asdu] = deque(maxlen=_MOST_WAITING)
        self._values = {name: float(self._is_double(name)) for name in plant.values.values()}
        self._values |= self._effects(LIMIT, 100)
        self._queue(Type.END_OF_INITIALISATION, Cause.INITIALISED, Item(0))

    def receive(self, data: bytes, now: Micros) -> bytes:
        """Returns the bytes to answer with."""
        if now - self._heard_at > _IDLE:
            self._deframer.line_idle()
        self._heard_at = now
        return b"".join(
            self._answer(frame, now)
            for frame in self._deframer.feed(data)
            if isinstance(frame, Frame)
            and frame.control & ft12.PRM
            and frame.address == self._plant.link_address
        )

    def _answer(self, frame: Frame, now: Micros) -> bytes:
        if frame.function == Request.STATUS:
            return self._frame(Response.STATUS)
        if frame.function == Request.RESET_LINK:
            self._next_fcb, self._last_answer = True, b""
            return self._frame(Response.ACK)
        if frame.function not in (Request.SEND, Request.CLASS_1, Request.CLASS_2):
            return self._frame(Response.NOT_IMPLEMENTED)
        if bool(frame.control & ft12.FCB) == self._next_fcb:
            self._next_fcb = not self._next_fcb
            self._last_answer = self._serve(frame, now)
        return self._last_answer

    def _serve(self, frame: Frame, now: Micros) -> bytes:
        if frame.function == Request.SEND:
            self._obey(frame.asdu, now)
            return self._frame(Response.ACK)
        if self._waiting and frame.function == Request.CLASS_1:
            return self._frame(Response.DATA, self._codec.encode(self._waiting.popleft()))
        return self._frame(Response.NO_DATA)

    def _frame(self, function: Response, asdu: bytes = b"") -> bytes:
        if not self._waiting and function in (Response.ACK, Response.NO_DATA):
            return ft12.SINGLE_CHARACTER
        control = function | ft12.ACD * bool(self._waiting)
        octets = self._plant.line.link_address_octets
        return ft12.encode(control, self._plant.link_address, octets, asdu)

    def _obey(self, data: bytes, now: Micros) -> None:
        try:
            asdu = self._codec.decode(data)
        except BadAsdu:
            return
        item = asdu.items[0]
        cause = self._verdict(asdu)
        refused = cause != Cause.CONFIRMATION or (self._refuse and asdu.type in COMMANDS)
        self._waiting.append(replace(asdu, cause=cause, negative=refused))
        if refused:
            return
        if asdu.type is Type.INTERROGATION:
            for name in self._values:
                self._report(name, Cause.INTERROGATED, None)
            self._waiting.append(replace(asdu, cause=Cause.TERMINATION))
        elif asdu.type in COMMANDS:
            command = self._plant.commands[item.ioa]
            for name, value in self._effects(command, item.value).items():
                self._values[name] = value
                self._report(name, Cause.SPONTANEOUS, now)
            self._on_command(command, item.value)

    def _verdict(self, asdu: Asdu) -> Cause:
        if asdu.common_address != self._plant.common_address:
            return Cause.UNKNOWN_COMMON_ADDRESS
        if asdu.type not in (*COMMANDS, Type.INTERROGATION, Type.CLOCK_SYNC):
            return Cause.UNKNOWN_TYPE
        if asdu.cause != Cause.ACTIVATION:
            return Cause.UNKNOWN_CAUSE
        if asdu.type in COMMANDS and asdu.items[0].ioa not in self._plant.commands:
            return Cause.UNKNOWN_OBJECT_ADDRESS
        return Cause.CONFIRMATION

    def _effects(self, command: str, value: float) -> dict[str, float]:
        echo = self._plant.point(command).echo
        effects = {echo: value} if echo else {}
        if command == LIMIT and POWER in self._values:
            # Feed-in is negative. The plant always runs as high as it may.
            sign = -1 if self._plant.list.direction == PRODUCTION else 1
            unit = _WATTS.get(self._plant.point(POWER).unit, 1)
            effects[POWER] = sign * self._plant.rated_power_w * value / 100 / unit
        return effects

    def _report(self, name: str, cause: Cause, time: Micros | None) -> None:
        kind = Type(self._plant.point(name).type)
        item = Item(self._plant.ioas[name], self._values[name], time=time)
        self._queue(UNTIMED.get(kind, kind) if time is None else kind, cause, item)

    def _queue(self, kind: Type, cause: Cause, item: Item) -> None:
        self._waiting.append(Asdu(kind, cause, self._plant.common_address, (item,)))

    def _is_double(self, name: str) -> bool:
        return self._plant.point(name).type in (Type.DOUBLE, Type.DOUBLE_TIMED)
