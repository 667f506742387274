"""Numbering and segmentation, which are the same at both ends of a connection."""

from collections import deque

from lmn.faults import MeterFault
from lmn.hdlc.frame import MODULUS, Frame, Kind
from profiles import lmn_assumptions as assumed

MAX_MESSAGE_BYTES = 16384


class Sequence:
    """The window is one frame: a segment is repeated until the other end has counted it."""

    def __init__(self, own: int, other: int, selector: int) -> None:
        self.selector = selector
        self._addresses = (other, own, selector)
        self._segments: deque[bytes] = deque()
        self._received = b""
        # V(S) and V(R).
        self._sent = self._expected = 0

    @property
    def sending(self) -> bool:
        return bool(self._segments)

    def queue(self, message: bytes) -> None:
        size = assumed.SEGMENT_BYTES
        self._segments.extend(message[at : at + size] for at in range(0, len(message), size))

    def unnumbered(self, kind: Kind) -> Frame:
        return Frame(*self._addresses, kind)

    def next_frame(self) -> Frame:
        if not self._segments:
            return Frame(*self._addresses, Kind.RECEIVE_READY, 0, self._expected)
        segment, more = self._segments[0], len(self._segments) > 1
        return Frame(*self._addresses, Kind.INFORMATION, self._sent, self._expected, segment, more)

    def take_acknowledgement(self, frame: Frame) -> bool:
        """Whether the frame shows that nothing of ours is outstanding."""
        if self._segments and frame.expected == (self._sent + 1) % MODULUS:
            self._segments.popleft()
            self._sent = frame.expected
            return True
        return not self._segments and frame.expected == self._sent

    def is_new(self, frame: Frame) -> bool:
        return frame.kind == Kind.INFORMATION and frame.number == self._expected

    def take_segment(self, frame: Frame) -> bytes | None:
        """Returns the message once its last segment is there."""
        self._expected = (self._expected + 1) % MODULUS
        self._received += frame.info
        if len(self._received) > MAX_MESSAGE_BYTES:
            raise MeterFault("babble", f"the meter babbles on beyond {MAX_MESSAGE_BYTES} bytes")
        if frame.more_follows:
            return None
        message, self._received = self._received, b""
        return message
