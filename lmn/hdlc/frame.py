"""HDLC frames of format type 3, which state their length and so need no stuffing.

flag | format, segmented, length | to | from | control | header check | info | frame check | flag

Each address is two bytes: the station, then a selector for the protocol inside.
"""

from enum import IntEnum
from typing import NamedTuple

from lmn.crc import x25_bytes
from lmn.faults import Damage

MODULUS = 8

_FLAG = b"\x7e"
_TYPE_3, _SEGMENTED, _LENGTH = 0xA000, 0x0800, 0x07FF
_POLL_FINAL = 0x10
_HEADER_BYTES = 7
_CHECKED_HEADER_BYTES = _HEADER_BYTES + 2

_NOISE = Damage("there are bytes that are no frame")
_CHECKSUM = Damage("a frame's checksum is wrong")
_CUT_OFF = Damage("a frame is cut off")


class Kind(IntEnum):
    """The control byte without its sequence numbers and its poll or final bit."""

    INFORMATION = 0x00
    RECEIVE_READY = 0x01
    RECEIVE_NOT_READY = 0x05
    UNNUMBERED_INFORMATION = 0x03
    SET_NORMAL_RESPONSE_MODE = 0x83
    UNNUMBERED_ACKNOWLEDGE = 0x63
    DISCONNECTED_MODE = 0x0F
    FRAME_REJECT = 0x87


class Frame(NamedTuple):
    destination: int
    source: int
    selector: int
    kind: int
    # N(S) and N(R).
    number: int = 0
    expected: int = 0
    info: bytes = b""
    more_follows: bool = False

    def encode(self) -> bytes:
        length = _CHECKED_HEADER_BYTES + (len(self.info) + 2 if self.info else 0)
        if length > _LENGTH:
            raise ValueError("too much information for one frame")
        selector = self.selector << 1 | 1
        # With a window of one, every frame hands the word to the other side.
        control = self.kind | self.number << 1 | self.expected << 5 | _POLL_FINAL
        body = (_TYPE_3 | _SEGMENTED * self.more_follows | length).to_bytes(2)
        body += bytes([self.destination << 1, selector, self.source << 1, selector, control])
        body += x25_bytes(body)
        if self.info:
            body += self.info
            body += x25_bytes(body)
        return _FLAG + body + _FLAG


def _decode(body: bytes) -> Frame:
    control = body[6] & ~_POLL_FINAL
    if not control & 1:
        kind, number, expected = 0, control >> 1 & 7, control >> 5
    elif not control & 2:
        kind, number, expected = control & 0x0F, 0, control >> 5
    else:
        kind, number, expected = control, 0, 0
    info, more = body[_CHECKED_HEADER_BYTES:-2], bool(body[0] << 8 & _SEGMENTED)
    return Frame(body[2] >> 1, body[4] >> 1, body[3] >> 1, kind, number, expected, info, more)


class FrameReader:
    """Gives one `Damage` for each stretch of bad bytes between good frames."""

    def __init__(self) -> None:
        self._buffer = b""
        self._in_damage = False

    def feed(self, data: bytes) -> list[Frame | Damage]:
        self._buffer += data
        return self._scan(line_is_quiet=False)

    def flush(self) -> list[Frame | Damage]:
        """The line has gone quiet, so the rest of an unfinished frame will not come."""
        return self._scan(line_is_quiet=True)

    def _scan(self, line_is_quiet: bool) -> list[Frame | Damage]:
        buffer, at = self._buffer, 0
        found: list[Frame | Damage] = []
        while at < len(buffer):
            outcome, end = _read_at(buffer, at)
            if outcome is _CUT_OFF and not line_is_quiet:
                break
            if isinstance(outcome, Frame) or (outcome and not self._in_damage):
                found.append(outcome)
                self._in_damage = isinstance(outcome, Damage)
            if outcome is None and end == len(buffer):
                break  # This flag may open the next frame.
            at = end
        self._buffer = buffer[at:]
        return found


def _read_at(buffer: bytes, at: int) -> tuple[Frame | Damage | None, int]:
    """What stands at `at`, and where to look next. None is a flag between frames."""
    next_flag = buffer.find(_FLAG, at + 1)
    skip = len(buffer) if next_flag < 0 else next_flag
    if buffer[at] != _FLAG[0]:
        return _NOISE, skip
    if skip == at + 1:
        return None, skip
    header = buffer[at + 1 : at + 1 + _CHECKED_HEADER_BYTES]
    if header[0] >> 4 != _TYPE_3 >> 12:
        return _NOISE, skip
    if len(header) < _CHECKED_HEADER_BYTES:
        return _CUT_OFF, skip
    length = int.from_bytes(header[:2]) & _LENGTH
    # The header is checked first, so that a damaged length swallows nothing.
    if x25_bytes(header[:_HEADER_BYTES]) != header[_HEADER_BYTES:] or length < len(header):
        return _CHECKSUM, skip
    end = at + 1 + length
    if end >= len(buffer):
        return _CUT_OFF, skip
    body = buffer[at + 1 : end]
    if buffer[end] != _FLAG[0] or x25_bytes(body[:-2]) != body[-2:]:
        return _CHECKSUM, skip
    return _decode(body), end
