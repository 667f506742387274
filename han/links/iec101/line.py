"""The asyncio shell: one serial line, shared by the links to all of its stations."""

import asyncio
import errno
import os
from collections.abc import Callable

from han.links.iec101.plant import Plant
from han.links.iec101.port import Port
from han.links.iec101.primary import Primary
from han.links.iec101.station import Station
from han.links.link import LinkHost, Order, Outcome, refuse_direction
from profiles.refusal import TooFast
from profiles.schema.link_pb2 import Iec101Line, LinkCommand
from profiles.strict_json import JsonObject

MOST_OPEN_COMMANDS = 32
_REOPEN_AFTER_S = 1.0
_TICK_S = 0.25


class Line:
    """Holds the port for as long as it has a station."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._stations: dict[int, Station] = {}
        self._port: Port | None = None
        self._open_at = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._settings = Iec101Line()
        self._primary = Primary(self._settings)

    def attach(self, plant: Plant, station: Station) -> None:
        if not self._stations:
            self._settings, self._primary, self._open_at = plant.line, Primary(plant.line), 0
        self._stations[plant.link_address] = station
        self._primary.add(plant.link_address, station)
        self.wake()

    def detach(self, plant: Plant) -> None:
        del self._stations[plant.link_address]
        self._primary.remove(plant.link_address)
        if not self._stations and self._port:
            self._port.close()
            self._port = None
        self.wake()

    def wake(self, after_s: float = 0) -> None:
        if self._timer:
            self._timer.cancel()
        if self._stations:
            self._timer = asyncio.get_running_loop().call_later(after_s, self._step)

    def _step(self) -> None:
        # Set first, so that the line goes on whatever happens below.
        self.wake(_TICK_S)
        now = _now()
        for station in self._stations.values():
            station.tick(now)
        if self._port is None and now >= self._open_at:
            self._open()
        if self._port:
            if frame := self._primary.transmit(now):
                self._port.write(frame)
            self.wake(min(_TICK_S, self._primary.wake_at(now) - now))

    def _open(self) -> None:
        try:
            self._port = Port(self._path, self._settings, self._received, self._failed)
        except OSError as error:
            self._failed(error)

    def _received(self, data: bytes) -> None:
        self._primary.receive(data, _now())
        self.wake()

    def _failed(self, error: OSError) -> None:
        self._port, self._open_at = None, _now() + _REOPEN_AFTER_S
        # The error's own text holds the port's path, which is not the GWA's to know.
        cause = os.strerror(error.errno) if error.errno else "it is gone, or is no serial port"
        if error.errno == errno.EAGAIN:
            cause = "another program holds it"
        self._primary.line_lost(f"the serial port cannot be used: {cause}")


class PlantLink:
    def __init__(self, line: Line, plant: Plant, host: LinkHost) -> None:
        self._line, self._plant, self._host = line, plant, host
        self._station = Station(plant, host)

    async def run(self) -> None:
        self._line.attach(self._plant, self._station)
        try:
            await asyncio.Future()
        finally:
            self._line.detach(self._plant)
            self._station.stop()

    def drive(self, order: Order) -> None:
        if order.direction == self._plant.list.direction:
            self._station.drive(order, _now())
            self._line.wake()
        else:
            refuse_direction(self._host, order)

    def check_command(self, command: LinkCommand) -> None:
        self._plant.value_of(command)
        if len(self._station.open_commands) >= MOST_OPEN_COMMANDS:
            raise TooFast(f"command: {MOST_OPEN_COMMANDS} others await the station's answer", 1)

    def command(self, command: LinkCommand, report: Callable[[Outcome], None]) -> None:
        self._station.command(command.command, self._plant.value_of(command), report, _now())
        self._line.wake()

    def probe(self, report: Callable[[Outcome], None]) -> None:
        self._station.probe(report)
        self._line.wake()

    def describe(self) -> JsonObject:
        return self._station.describe() | {"commands": self._plant.command_names()}


def _now() -> float:
    return asyncio.get_running_loop().time()
