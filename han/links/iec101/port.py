"""A serial port for FT1.2, on the event loop."""

import asyncio
import contextlib
import errno
import fcntl
import os
import termios
from collections.abc import Callable

import serial

from profiles.schema.link_pb2 import Iec101Line

_INPUT_FLAGS, _CONTROL_FLAGS = 0, 2


def is_held(path: str) -> bool:
    """Whether someone has locked the port. One that is not there yet may still be plugged in."""
    try:
        fd = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    except OSError as error:
        return error.errno == errno.EBUSY
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return True
    finally:
        os.close(fd)
    return False


class Port:
    """Raises OSError if it cannot be opened. A later error closes it and goes to `on_error`."""

    def __init__(
        self,
        path: str,
        line: Iec101Line,
        on_data: Callable[[bytes], None],
        on_error: Callable[[OSError], None],
    ) -> None:
        self._on_data, self._on_error = on_data, on_error
        try:
            self._serial = serial.Serial(path, line.baud_rate, timeout=0, exclusive=True)
        except (termios.error, ValueError) as error:
            raise OSError(f"it does not take these settings: {error}") from None
        self._fd = self._serial.fileno()
        if line.parity == Iec101Line.EVEN:
            self._ask_for_even_parity()
        asyncio.get_running_loop().add_reader(self._fd, self._read)

    def write(self, frame: bytes) -> None:
        try:
            os.write(self._fd, frame)
        except BlockingIOError:
            # Nothing drains the line. What has piled up is out of date, and must never arrive.
            with contextlib.suppress(termios.error):
                self._serial.reset_output_buffer()
        except OSError as error:
            self._fail(error)

    def close(self) -> None:
        if self._serial.is_open:
            asyncio.get_running_loop().remove_reader(self._fd)
            self._serial.close()

    def _ask_for_even_parity(self) -> None:
        # Not through pyserial, which fails where there is no parity (a pty), and never checks it.
        # An octet with a parity error is dropped, which spoils its frame.
        with contextlib.suppress(termios.error):
            settings = termios.tcgetattr(self._fd)
            settings[_INPUT_FLAGS] |= termios.INPCK | termios.IGNPAR
            settings[_CONTROL_FLAGS] |= termios.PARENB
            termios.tcsetattr(self._fd, termios.TCSANOW, settings)

    def _read(self) -> None:
        try:
            data = os.read(self._fd, 4096)
        except BlockingIOError:
            return
        except OSError as error:
            self._fail(error)
            return
        if data:
            self._on_data(data)
        else:
            self._fail(OSError("it was disconnected"))

    def _fail(self, error: OSError) -> None:
        self.close()
        self._on_error(error)
