"""The link layer of an unbalanced line: one request at a time, to each station in turn.

Sans-IO. Times are seconds of a monotonic clock.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

from han.links.iec101 import ft12
from han.links.iec101.ft12 import Damage, Frame, Request, Response
from profiles.schema.link_pb2 import Iec101Line

POLL_INTERVAL_S = 0.1
TRIES = 3
# A silent station holds the line for a whole timeout, so it is asked less often.
PROBE_INTERVAL_S = 2.0
_POLL_AFTER_DATA_S = 0.02
_PAUSE_AFTER_RETRY_S = 0.05
_PAUSE_WHEN_BUSY_S = 0.2
_MOST_STALE_MESSAGES = 32
_BITS_PER_OCTET = 11
_IDLE_BITS = 33

_ANSWERS = {
    Request.STATUS: {Response.STATUS},
    Request.RESET_LINK: {Response.ACK, Response.BUSY},
    Request.SEND: {Response.ACK, Response.BUSY},
    Request.CLASS_1: {Response.DATA, Response.NO_DATA, Response.ACK},
    Request.CLASS_2: {Response.DATA, Response.NO_DATA, Response.ACK},
}
_FAILURES = {
    Response.NOT_WORKING: "the station says that its link service is not working",
    Response.NOT_IMPLEMENTED: "the station does not implement a link service",
}


class Application(Protocol):
    """The layer above, for one station."""

    @property
    def has_command(self) -> bool: ...

    def take(self, now: float) -> bytes | None:
        """The next message to send, if any."""

    def not_taken(self) -> None:
        """The station was too busy for the last message."""

    def received(self, data: bytes, now: float) -> None: ...

    def link_up(self, now: float) -> None: ...

    def link_down(self, cause: str) -> None: ...

    def heard(self, now: float, *, after_silence: bool) -> None: ...

    def fault(self, cause: str) -> None: ...


class _Phase(Enum):
    STATUS = auto()
    RESET = auto()
    # What a station still has waiting answers no command of this session, so it is fetched first.
    DRAIN = auto()
    UP = auto()


@dataclass
class _Station:
    address: int
    application: Application
    phase: _Phase = _Phase.STATUS
    due: float = 0
    fcb: bool = True
    access_demand: bool = False
    can_take: bool = True
    drained: int = 0
    request: Request = Request.STATUS
    # Kept until it is answered: a repetition has the same bytes.
    frame: bytes = b""
    failures: int = 0
    was_silent: bool = False

    @property
    def is_ready(self) -> bool:
        return self.phase is _Phase.UP and self.can_take

    @property
    def has_command(self) -> bool:
        return self.is_ready and self.application.has_command


class Primary:
    def __init__(self, line: Iec101Line) -> None:
        self._address_octets = line.link_address_octets
        self._bit_s = 1 / line.baud_rate
        self._timeout_s = line.response_timeout_ms / 1000
        self._deframer = ft12.Deframer(line.link_address_octets)
        self._stations: dict[int, _Station] = {}
        self._asked: _Station | None = None
        self._heard_damage = False
        self._answer_by = self._latest_answer = self._quiet_until = 0.0

    def add(self, address: int, application: Application) -> None:
        self._stations[address] = _Station(address, application)

    def remove(self, address: int) -> None:
        del self._stations[address]

    def line_lost(self, cause: str) -> None:
        self._asked = None
        for station in list(self._stations.values()):
            self.add(station.address, station.application)
            station.application.link_down(cause)

    def wake_at(self, now: float) -> float:
        """When `transmit` next has something to do, unless bytes or a command come first."""
        if self._asked:
            return self._answer_by
        dues = (now if each.has_command else each.due for each in self._stations.values())
        return max(self._quiet_until, min(dues, default=now + PROBE_INTERVAL_S))

    def transmit(self, now: float) -> bytes:
        """The frame to put on the line now, if any."""
        if self._asked and now >= self._answer_by:
            self._time_out(self._asked, now)
        if not self._stations or now < self.wake_at(now):
            return b""
        station = min(self._stations.values(), key=lambda s: (not s.has_command, s.due))
        station.frame = station.frame or self._next_frame(station, now)
        self._deframer.line_idle()
        self._asked, self._heard_damage = station, False
        self._answer_by = now + self._wire_s(len(station.frame)) + self._timeout_s
        self._latest_answer = self._answer_by + self._wire_s(ft12.LONGEST_FRAME)
        return station.frame

    def receive(self, data: bytes, now: float) -> None:
        # An answer that has begun in time may take its time to end; endless noise may not.
        self._answer_by = min(max(self._answer_by, now + self._timeout_s), self._latest_answer)
        for found in self._deframer.feed(data):
            station = self._asked
            if isinstance(found, Damage):
                self._heard_damage = True
                for each in [station] if station else self._stations.values():
                    each.application.fault(found.cause)
            # Some RS-485 adapters hear their own frames.
            elif station is None or found.control & ft12.PRM:
                continue
            elif found.address not in (None, station.address):
                station.application.fault(f"an answer from the link address {found.address}")
            elif found.function in _FAILURES:
                self._asked = None
                self._start_over(station, _FAILURES[Response(found.function)], now)
            elif found.function in _ANSWERS[station.request]:
                self._answered(station, found, now)

    def _wire_s(self, octets: int) -> float:
        return octets * _BITS_PER_OCTET * self._bit_s

    def _next_frame(self, station: _Station, now: float) -> bytes:
        asdu = None
        if station.phase is _Phase.STATUS:
            station.request = Request.STATUS
        elif station.phase is _Phase.RESET:
            station.request = Request.RESET_LINK
        else:
            # Small stations hold one answer only: fetch it before the next message.
            answer_waits = station.access_demand and station.request is Request.SEND
            if station.is_ready and not answer_waits:
                asdu = station.application.take(now)
            poll = Request.CLASS_1 if station.access_demand else Request.CLASS_2
            station.request = Request.SEND if asdu else poll
        control = ft12.PRM | station.request
        if station.phase in (_Phase.DRAIN, _Phase.UP):
            control |= ft12.FCV | ft12.FCB * station.fcb
        return ft12.encode(control, station.address, self._address_octets, asdu or b"")

    def _answered(self, station: _Station, frame: Frame, now: float) -> None:
        self._asked = None
        # After a retry the answer may come twice, and the second must not meet the next request.
        pause = _PAUSE_AFTER_RETRY_S if station.failures else 0
        self._quiet_until = now + pause + _IDLE_BITS * self._bit_s
        station.application.heard(now, after_silence=station.was_silent)
        station.frame, station.failures, station.was_silent = b"", 0, False
        station.access_demand = bool(frame.control & ft12.ACD)
        busy = frame.function == Response.BUSY
        station.due = now + _PAUSE_WHEN_BUSY_S * busy
        station.can_take = not busy and not frame.control & ft12.DFC
        if station.phase is _Phase.STATUS:
            station.phase = _Phase.RESET
        elif station.phase is _Phase.RESET:
            if not busy:
                station.phase, station.fcb, station.drained = _Phase.DRAIN, True, 0
        else:
            station.fcb = not station.fcb
            if busy:
                station.application.not_taken()
            elif station.request is not Request.SEND:
                self._polled(station, frame, now)

    def _polled(self, station: _Station, frame: Frame, now: float) -> None:
        if frame.asdu:
            station.application.received(frame.asdu, now)
        if not (frame.asdu and station.access_demand):
            more = frame.asdu or station.access_demand
            station.due = now + (_POLL_AFTER_DATA_S if more else POLL_INTERVAL_S)
        if station.phase is _Phase.DRAIN:
            station.drained += 1
            if not station.access_demand or station.drained >= _MOST_STALE_MESSAGES:
                station.phase = _Phase.UP
                station.application.link_up(now)

    def _time_out(self, station: _Station, now: float) -> None:
        self._asked = None
        if cut_off := self._deframer.line_idle():
            station.application.fault(cut_off.cause)
        elif not self._heard_damage:
            station.was_silent = True
        station.failures += 1
        station.due = now
        if station.failures >= TRIES:
            self._start_over(station, "the station does not answer", now)

    def _start_over(self, station: _Station, cause: str, now: float) -> None:
        station.phase, station.frame = _Phase.STATUS, b""
        station.due = now + PROBE_INTERVAL_S
        station.application.link_down(cause)
