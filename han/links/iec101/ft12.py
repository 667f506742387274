"""FT1.2 frames and their control field."""

from dataclasses import dataclass
from enum import IntEnum

SINGLE_CHARACTER = b"\xe5"
LONGEST_FRAME = 261
_FIXED, _VARIABLE, _END = 0x10, 0x68, 0x16

PRM = 0x40
# From the primary: the frame count bit, and whether it is valid.
FCB, FCV = 0x20, 0x10
# From a secondary: class 1 data is waiting; it can take no more data for now.
ACD, DFC = 0x20, 0x10


class Request(IntEnum):
    RESET_LINK = 0
    SEND = 3
    STATUS = 9
    CLASS_1 = 10
    CLASS_2 = 11


class Response(IntEnum):
    ACK = 0
    BUSY = 1
    DATA = 8
    NO_DATA = 9
    STATUS = 11
    NOT_WORKING = 14
    NOT_IMPLEMENTED = 15


@dataclass(frozen=True)
class Frame:
    control: int
    # None: the single character, which names no station.
    address: int | None
    asdu: bytes = b""

    @property
    def function(self) -> int:
        return self.control & 0x0F


@dataclass(frozen=True)
class Damage:
    cause: str


_NOISE = Damage("noise on the line")
_BAD_CHECKSUM = Damage("a frame with a bad checksum")
_CUT_OFF = Damage("a frame that was cut off")


def encode(control: int, address: int, address_octets: int, asdu: bytes = b"") -> bytes:
    body = bytes([control]) + address.to_bytes(address_octets, "little") + asdu
    head = [_VARIABLE, len(body), len(body), _VARIABLE] if asdu else [_FIXED]
    return bytes(head) + body + bytes([sum(body) & 0xFF, _END])


class Deframer:
    """Finds frames in a stream of bytes. Holds less than one frame between calls."""

    def __init__(self, address_octets: int) -> None:
        self._header = 1 + address_octets
        self._buffer = bytearray()
        self._damaged = False

    def feed(self, data: bytes) -> list[Frame | Damage]:
        self._buffer += data
        found: list[Frame | Damage] = []
        while self._buffer and (taken := self._take()):
            size, item = taken
            del self._buffer[:size]
            if isinstance(item, Frame) or not self._damaged:
                found.append(item)
            self._damaged = isinstance(item, Damage)
        return found

    def line_idle(self) -> Damage | None:
        """Drops the start of a frame whose end will not come."""
        cut_off = bool(self._buffer) and not self._damaged
        self._buffer.clear()
        self._damaged = False
        return _CUT_OFF if cut_off else None

    def _take(self) -> tuple[int, Frame | Damage] | None:
        data = self._buffer
        if data[0] == _FIXED:
            start, length = 1, self._header
        elif data[0] == _VARIABLE:
            if len(data) < 4:
                return None
            if data[1] != data[2] or data[3] != _VARIABLE or data[1] < self._header:
                return 1, _NOISE
            start, length = 4, data[1]
        # The single character has no checksum, so it counts only if it stands alone.
        elif data == SINGLE_CHARACTER and not self._damaged:
            return 1, Frame(Response.ACK, None)
        else:
            return 1, _NOISE
        end = start + length
        if len(data) < end + 2:
            return None
        if data[end + 1] != _END:
            return 1, _NOISE
        body = bytes(data[start:end])
        if sum(body) & 0xFF != data[end]:
            return end + 2, _BAD_CHECKSUM
        address = int.from_bytes(body[1 : self._header], "little")
        return end + 2, Frame(body[0], address, body[self._header :])
