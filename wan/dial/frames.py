"""What both ends of a line agree on. Each binary WebSocket message is one frame."""

import struct
from enum import IntEnum
from typing import NamedTuple

SUBPROTOCOL = "smgw.v1"
# Sent by a gateway whose previous line still works, and should finish what it carries.
RENEWAL_HEADER = "Smgw-Renewal"

MAX_STREAMS = 32
# Bytes that a stream may have under way. More would be faster, but a command waits behind them.
WINDOW = 128 * 1024
# With its headers, a frame fits one TLS record.
MAX_PAYLOAD = 16_000

_HEADER = struct.Struct(">BI")
MAX_FRAME = _HEADER.size + MAX_PAYLOAD


class LineError(ConnectionError):
    """The other end broke the protocol, which ends the line."""


class Kind(IntEnum):
    OPEN = 1
    DATA = 2
    # Its payload, four bytes, is how much more data the receiver may send.
    CREDIT = 3
    # Ends both directions, after the data before it.
    CLOSE = 4


class Frame(NamedTuple):
    kind: Kind
    stream: int
    payload: bytes = b""

    def encode(self) -> bytes:
        return _HEADER.pack(self.kind, self.stream) + self.payload


def decode(message: bytes) -> Frame:
    try:
        kind, stream = _HEADER.unpack_from(message)
        frame = Frame(Kind(kind), stream, message[_HEADER.size :])
    except (struct.error, ValueError):
        raise LineError("a frame is cut short or of an unknown kind") from None
    shortest, longest = {Kind.DATA: (1, MAX_PAYLOAD), Kind.CREDIT: (4, 4)}.get(frame.kind, (0, 0))
    if not shortest <= len(frame.payload) <= longest:
        raise LineError(f"a {frame.kind.name} frame has {len(frame.payload)} bytes of payload")
    return frame
