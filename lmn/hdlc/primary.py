"""The gateway's end of the connection to one meter, in normal response mode."""

from enum import Enum, auto

from lmn.faults import MeterFault
from lmn.hdlc.frame import Frame, Kind
from lmn.hdlc.sequence import Sequence
from profiles import lmn_assumptions as assumed

SILENT = "silent"


class State(Enum):
    DISCONNECTED = auto()
    CONNECTING = auto()
    IDLE = auto()
    SENDING = auto()
    # The meter may speak only when asked, so it is asked until it has its answer ready.
    POLLING = auto()
    RECEIVING = auto()


class Event(Enum):
    CONNECT = auto()
    ASK = auto()
    ACCEPTED = auto()
    SEGMENT_TAKEN = auto()
    NOTHING_YET = auto()
    SEGMENT = auto()
    ANSWER = auto()
    REFUSED = auto()
    NO_RESPONSE = auto()


_ONCE_ALL_IS_SENT = {
    Event.NOTHING_YET: State.POLLING,
    Event.SEGMENT: State.RECEIVING,
    Event.ANSWER: State.IDLE,
    Event.REFUSED: State.DISCONNECTED,
    Event.NO_RESPONSE: State.DISCONNECTED,
}
# A frame whose event is not listed for the state is a late answer to a repeated command.
TRANSITIONS: dict[State, dict[Event, State]] = {
    State.DISCONNECTED: {},
    State.CONNECTING: {Event.ACCEPTED: State.IDLE, Event.NO_RESPONSE: State.DISCONNECTED},
    State.IDLE: {Event.ASK: State.SENDING},
    State.SENDING: {Event.SEGMENT_TAKEN: State.SENDING, **_ONCE_ALL_IS_SENT},
    State.POLLING: _ONCE_ALL_IS_SENT,
    State.RECEIVING: _ONCE_ALL_IS_SENT,
}
# Setting the mode resets both ends, whatever they were doing.
for _events in TRANSITIONS.values():
    _events[Event.CONNECT] = State.CONNECTING

_UNNUMBERED: dict[int, Event] = {
    Kind.UNNUMBERED_ACKNOWLEDGE: Event.ACCEPTED,
    Kind.DISCONNECTED_MODE: Event.REFUSED,
    Kind.FRAME_REJECT: Event.REFUSED,
}
_NUMBERED = (Kind.INFORMATION, Kind.RECEIVE_READY, Kind.RECEIVE_NOT_READY)


class Primary:
    def __init__(self, address: int) -> None:
        self.address = address
        self.state = State.DISCONNECTED
        self.answer = b""
        self._sequence = Sequence(assumed.GATEWAY_ADDRESS, address, selector=0)
        self._unanswered = 0

    def connect(self, selector: int) -> None:
        self._sequence = Sequence(assumed.GATEWAY_ADDRESS, self.address, selector)
        self.answer = b""
        self._move(Event.CONNECT)

    def ask(self, message: bytes) -> None:
        """An empty message only fetches what the meter has to say."""
        self._move(Event.ASK)
        self._sequence.queue(message)

    def command(self) -> Frame:
        """What to send when it is this meter's turn."""
        if self.state is State.CONNECTING:
            return self._sequence.unnumbered(Kind.SET_NORMAL_RESPONSE_MODE)
        return self._sequence.next_frame()

    def receive(self, frame: Frame) -> bool:
        """Whether the frame is the response to the last command."""
        if (frame.source, frame.selector) != (self.address, self._sequence.selector):
            return False
        event = self._numbered(frame) if frame.kind in _NUMBERED else _UNNUMBERED.get(frame.kind)
        if event is None or event not in TRANSITIONS[self.state]:
            return False
        self._move(event)
        if event is Event.REFUSED:
            raise MeterFault("connection", "the meter has dropped its connection")
        return True

    def time_out(self) -> None:
        self._unanswered += 1
        if self._unanswered >= assumed.TRIES:
            self._move(Event.NO_RESPONSE)
            raise MeterFault(SILENT, "the meter has stopped answering")

    def _numbered(self, frame: Frame) -> Event | None:
        sequence = self._sequence
        if self.state is State.CONNECTING or not sequence.take_acknowledgement(frame):
            return None
        if sequence.sending:
            return Event.SEGMENT_TAKEN
        if frame.kind != Kind.INFORMATION:
            return Event.NOTHING_YET
        if not sequence.is_new(frame):
            return None
        message = sequence.take_segment(frame)
        if message is None:
            return Event.SEGMENT
        self.answer = message
        return Event.ANSWER

    def _move(self, event: Event) -> None:
        self.state = TRANSITIONS[self.state][event]
        self._unanswered = 0
