"""SML transport, version 1: finds the frames in a stream of bytes, however damaged."""

from typing import NamedTuple

from lmn.crc import sml_crc_holds, x25_bytes
from lmn.faults import Damage

MAX_FRAME_BYTES = 8192

_ESCAPE = b"\x1b" * 4
_BEGIN = b"\x01" * 4
_END = 0x1A
START = _ESCAPE + _BEGIN


class Frame(NamedTuple):
    payload: bytes
    # How many bytes of the stream lie before the frame's end.
    end: int


def framed(payload: bytes) -> bytes:
    padding = -len(payload) % 4
    body = payload.replace(_ESCAPE, _ESCAPE * 2) + bytes(padding)
    frame = START + body + _ESCAPE + bytes([_END, padding])
    return frame + x25_bytes(frame)


class Deframer:
    def __init__(self) -> None:
        self._buffer = b""
        self._dropped = 0
        # How far the unfinished frame at the head of the buffer has been searched for its end.
        self._searched = 0

    def feed(self, data: bytes) -> list[Frame | Damage]:
        buffer, at = self._buffer + data, 0
        found: list[Frame | Damage] = []
        while (start := buffer.find(START, at)) >= 0:
            outcome = self._frame_at(buffer, start)
            if outcome is None:
                break
            found.append(outcome)
            self._searched = 0
            # What looked like part of a damaged frame may be the start of a good one.
            at = outcome.end - self._dropped if isinstance(outcome, Frame) else start + len(START)
        else:
            start = max(at, len(buffer) - len(START) + 1)
        self._buffer = buffer[start:]
        self._dropped += start
        return found

    def _frame_at(self, buffer: bytes, start: int) -> Frame | Damage | None:
        body = start + len(START)
        limit = min(len(buffer), start + MAX_FRAME_BYTES)
        at = max(body, start + self._searched)
        # Only an escape sequence whose four following bytes have arrived can be judged.
        while (escape := buffer.find(_ESCAPE, at, limit - 4)) >= 0:
            at = escape + 8
            code = buffer[escape + 4 : at]
            if code[0] == _END:
                if not sml_crc_holds(buffer[start : at - 2], code[2] << 8 | code[3]):
                    return Damage("a frame's checksum is wrong")
                # The padding stays: meters disagree on how to count it, and messages skip zeros.
                payload = buffer[body:escape].replace(_ESCAPE * 2, _ESCAPE)
                return Frame(payload, self._dropped + at)
            if code == _BEGIN:
                return Damage("a frame is cut off by the next one")
            if code != _ESCAPE:
                at = escape + 1
        if limit - start == MAX_FRAME_BYTES:
            return Damage(f"a frame has no end within {MAX_FRAME_BYTES} bytes")
        self._searched = max(at, limit - 7) - start
        return None
