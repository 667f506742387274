"""A serial line under asyncio, which may appear, vanish and return."""

import asyncio
import contextlib
import os
import termios
import tty
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path
from typing import NoReturn

import serial

from lmn.faults import MeterFault, OnFault

REOPEN_S = 0.5
_PATH_CHECK_S = 1.0


class LineLost(Exception):
    """Its text never holds the port's path, which only the local configuration may know."""


class Line:
    """pyserial sets a port up. Its own reads use select(), which fails on a busy gateway's high
    file numbers, so the bytes go through the descriptor."""

    def __init__(self, fd: int, path: Path | None = None) -> None:
        self._fd = fd
        self._path = path
        self._path_checked = 0.0
        os.set_blocking(fd, False)

    @classmethod
    def on_pty(cls, fd: int) -> "Line":
        """Until somebody opens its other end, a pty would echo and rewrite bytes."""
        tty.setraw(fd, termios.TCSANOW)
        return cls(fd)

    async def read(self, timeout_s: float) -> bytes:
        """The bytes that have arrived, or none after the timeout."""
        loop = asyncio.get_running_loop()
        self._check_path(loop.time())
        readable: asyncio.Future[bool] = loop.create_future()

        def wake(has_data: bool) -> None:
            if not readable.done():
                readable.set_result(has_data)

        loop.add_reader(self._fd, wake, True)
        timer = loop.call_later(timeout_s, wake, False)
        try:
            if not await readable:
                return b""
        finally:
            timer.cancel()
            loop.remove_reader(self._fd)
        try:
            if data := os.read(self._fd, 4096):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        raise LineLost("the serial port has gone away")

    def write(self, data: bytes) -> None:
        """As on a wire, what nobody takes is lost."""
        try:
            os.write(self._fd, data)
        except BlockingIOError:
            pass
        except OSError:
            raise LineLost("the serial port has gone away") from None

    def _check_path(self, now: float) -> None:
        if self._path is None or now - self._path_checked < _PATH_CHECK_S:
            return
        self._path_checked = now
        with contextlib.suppress(OSError):
            if os.path.samestat(self._path.stat(), os.fstat(self._fd)):
                return
        raise LineLost("the serial port has gone away or been replaced")


@contextlib.contextmanager
def open_line(path: str, baud: int) -> Iterator[Line]:
    """8N1. Opening discards what was waiting, so old bytes are never taken for a new reading."""
    try:
        port = serial.Serial(path, baud)
    except (OSError, termios.error, ValueError) as error:
        number = getattr(error, "errno", None)
        cause = os.strerror(number) if number else f"it is not a serial line for {baud} baud"
        raise LineLost(f"the serial port cannot be opened: {cause}") from None
    with port:
        yield Line(port.fileno(), Path(path))


async def keep_open(
    path: str, baud: int, use: Callable[[Line], Awaitable[None]], on_fault: OnFault
) -> NoReturn:
    """Runs `use` whenever the port is there."""
    while True:
        try:
            with open_line(path, baud) as line:
                await use(line)
        except LineLost as lost:
            on_fault(MeterFault("port", str(lost)))
        await asyncio.sleep(REOPEN_S)
