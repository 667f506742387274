"""Listens to a wM-Bus receiver that prints each telegram as a line of hex."""

import re
from typing import NoReturn

from lmn.faults import MeterFault, OnFault
from lmn.line import Line, keep_open
from lmn.listener import MeterListener
from lmn.wmbus.decode import read_telegram
from lmn.wmbus.layers import Envelope, read_envelope
from lmn.wmbus.link import WmbusError, frame_in_line
from lmn.wmbus.replay import ReplayGuard
from lmn.wmbus.security import is_protected

BAUD = 38400
MAX_LINE_BYTES = 1024

# A CUL stick is deaf until it is told to receive mode C, which takes in mode T.
_START_CUL = b"brc\r\nX21\r\n"
_ADDRESS = re.compile(r"[0-9a-f]{2}44([0-9a-f]{16})", re.IGNORECASE)


class RadioMeter:
    def __init__(self, key: bytes | None, netting: bool, listener: MeterListener) -> None:
        self._key = key
        self._listener = listener
        self.on_fault = listener.on_fault
        self._guard = ReplayGuard(listener.recall(), netting)

    def take(self, envelope: Envelope) -> None:
        try:
            if self._key and not is_protected(envelope):
                raise WmbusError("it is not encrypted, although the meter has a key")
            telegram = read_telegram(envelope, self._key)
            if not self._guard.admit(envelope, telegram):
                return
        except WmbusError as error:
            # Numbers in the text are the sender's choice, and must not make each one a new fault.
            kind = "".join(filter(str.isalpha, str(error)))
            self.on_fault(MeterFault(kind, f"a telegram is refused: {error}"))
            return
        self._listener.remember(self._guard.state())
        self._listener.on_telegram(telegram)


class RadioPort:
    def __init__(self, path: str, on_fault: OnFault) -> None:
        self._path = path
        self._on_fault = on_fault
        self._meters: dict[str, RadioMeter] = {}

    def add(self, meter_id: str, meter: RadioMeter) -> None:
        self._meters[meter_id] = meter

    def remove(self, meter_id: str) -> None:
        self._meters.pop(meter_id, None)

    async def run(self) -> NoReturn:
        await keep_open(self._path, BAUD, self._listen, self._on_fault)

    async def _listen(self, line: Line) -> NoReturn:
        line.write(_START_CUL)
        unfinished = b""
        while True:
            data = unfinished + await line.read(timeout_s=1)
            *lines, unfinished = data.replace(b"\r", b"\n").split(b"\n")
            unfinished = unfinished[-MAX_LINE_BYTES:]
            for text in lines:
                self.take_line(text.decode("ascii", "ignore"))

    def take_line(self, text: str) -> None:
        try:
            if (frame := frame_in_line(text)) is None:
                return
            envelope = read_envelope(frame)
        except WmbusError as error:
            # The air is full of the neighbours' devices, and of frames that are barely heard.
            if meter := self._named_in(text):
                meter.on_fault(MeterFault("damage", f"a telegram cannot be read: {error}"))
            return
        for meter_id, meter in self._meters.items():
            if envelope.is_from(meter_id):
                meter.take(envelope)

    def _named_in(self, text: str) -> RadioMeter | None:
        """The meter whose address stands at the start of a frame that is otherwise unreadable."""
        match = _ADDRESS.search(text)
        sender = Envelope(bytes.fromhex(match[1]), b"") if match else None
        named = (meter for id_, meter in self._meters.items() if sender and sender.is_from(id_))
        return next(named, None)
