"""One connection inside a line. To aiohttp, server or client, it is a transport like any other."""

import asyncio
from collections.abc import Callable, Mapping
from typing import Any

from wan.dial.frames import MAX_PAYLOAD, WINDOW, Frame, Kind, LineError

_HIGH_WATER = 4 * MAX_PAYLOAD
_CREDIT_STEP = WINDOW // 4


class Stream(asyncio.Transport):
    def __init__(
        self,
        number: int,
        protocol: asyncio.Protocol,
        extra: Mapping[str, Any],
        has_frame: Callable[["Stream"], None],
        *,
        announced: bool,
    ) -> None:
        super().__init__(extra)
        self.number = number
        self._protocol = protocol
        self._has_frame = has_frame
        self._announced = announced
        self._unsent = bytearray()
        self._may_send = WINDOW
        self._uncredited = 0
        self._reading = True
        self._writing = True
        self._closing = False
        self._ended = False

    # For the line.

    def receive(self, data: bytes) -> None:
        self._uncredited += len(data)
        if self._uncredited > WINDOW:
            raise LineError(f"stream {self.number} was sent more than its credit")
        # A paused reader gets the data too. It gives no credit, so the window bounds what it holds.
        if not self._closing:
            self._protocol.data_received(data)
        self._wake()

    def credit(self, amount: int) -> None:
        self._may_send += amount
        if self._may_send > WINDOW:
            raise LineError(f"stream {self.number} was given more credit than it used")
        self._wake()

    def next_frame(self) -> Frame | None:
        match self._next_kind():
            case Kind.OPEN:
                self._announced = True
                frame = Frame(Kind.OPEN, self.number)
            case Kind.CREDIT:
                frame = Frame(Kind.CREDIT, self.number, self._uncredited.to_bytes(4))
                self._uncredited = 0
            case Kind.DATA:
                frame = Frame(Kind.DATA, self.number, self._take_unsent())
            case Kind.CLOSE:
                return Frame(Kind.CLOSE, self.number)
            case None:
                return None
        self._wake()
        return frame

    def end(self, error: Exception | None) -> None:
        self._closing = self._ended = True
        self._unsent.clear()
        asyncio.get_running_loop().call_soon(self._protocol.connection_lost, error)

    # For the protocol.

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if self._closing:
            return
        self._unsent += data
        self._wake()
        if self._writing and len(self._unsent) > _HIGH_WATER:
            self._writing = False
            self._protocol.pause_writing()

    def get_write_buffer_size(self) -> int:
        return len(self._unsent)

    def is_reading(self) -> bool:
        return self._reading

    def pause_reading(self) -> None:
        self._reading = False

    def resume_reading(self) -> None:
        self._reading = True
        self._wake()

    def is_closing(self) -> bool:
        return self._closing

    def close(self) -> None:
        self._closing = True
        self._wake()

    def abort(self) -> None:
        self._unsent.clear()
        self.close()

    def _next_kind(self) -> Kind | None:
        if self._ended:
            return None
        if not self._announced:
            return Kind.OPEN
        # Two ends that close with data unsent must not wait for each other's credit.
        if (self._reading or self._closing) and self._uncredited >= _CREDIT_STEP:
            return Kind.CREDIT
        if self._unsent:
            return Kind.DATA if self._may_send else None
        return Kind.CLOSE if self._closing else None

    def _take_unsent(self) -> bytes:
        data = bytes(self._unsent[: min(self._may_send, MAX_PAYLOAD)])
        del self._unsent[: len(data)]
        self._may_send -= len(data)
        if not self._writing and len(self._unsent) <= MAX_PAYLOAD:
            self._writing = True
            self._protocol.resume_writing()
        return data

    def _wake(self) -> None:
        if self._next_kind() is not None:
            self._has_frame(self)
