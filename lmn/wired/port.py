"""Runs the bus master on a serial port."""

import time
from typing import NoReturn

from lmn.faults import MeterFault, OnFault
from lmn.hdlc.bus import BAUD, BusMaster
from lmn.line import Line, keep_open
from lmn.wired.session import MeterSession

# How soon an idle bus notices a meter that has been added.
_LONGEST_WAIT_S = 0.25


class WiredPort:
    """Meters may be added and removed while it runs, without disturbing the others."""

    def __init__(self, path: str, on_fault: OnFault) -> None:
        self._path = path
        self._on_fault = on_fault
        self._sessions: dict[str, MeterSession] = {}
        self._bus = BusMaster(on_fault, time.monotonic)

    def add(self, meter_id: str, session: MeterSession) -> None:
        try:
            self._bus.add(meter_id, session.converse(), session.on_fault)
        except MeterFault as fault:
            session.on_fault(fault)
        else:
            self._sessions[meter_id] = session

    def remove(self, meter_id: str) -> None:
        self._sessions.pop(meter_id, None)
        self._bus.remove(meter_id)

    async def run(self) -> NoReturn:
        await keep_open(self._path, BAUD, self._drive, self._on_fault)

    async def _drive(self, line: Line) -> NoReturn:
        # Whatever was under way when the port went is void.
        self._bus = BusMaster(self._on_fault, time.monotonic)
        for meter_id, session in self._sessions.items():
            self.add(meter_id, session)
        data = b""
        while True:
            if command := self._bus.step(data):
                line.write(command)
            data = await line.read(min(self._bus.deadline - time.monotonic(), _LONGEST_WAIT_S))
