"""One SHIP connection to a peer that TLS has already shown to be trusted."""

from collections.abc import Callable
from enum import Enum
from typing import ClassVar, Protocol

from han.links.eebus import fields
from han.links.eebus.fields import Fields, ProtocolError
from han.links.eebus.ship.encoding import INIT_FRAME, FrameType, decode, encode, encode_data
from han.links.eebus.timers import Scheduler, Timers

_SPINE = "ee1.0"
_FORMAT = "JSON-UTF8"
# The errors of messageProtocolHandshakeError.
_TIMEOUT, _UNEXPECTED_MESSAGE, _SELECTION_MISMATCH = 1, 2, 3


class State(Enum):
    INIT = "init"
    HELLO = "hello"
    PROPOSAL = "protocol proposal"
    SELECTION = "protocol selection"
    PIN = "PIN state"
    ACCESS = "access methods"
    DATA = "data exchange"
    CLOSING = "closing"
    CLOSED = "closed"


_TIMEOUTS_S: dict[State, float] = {
    State.INIT: 10,
    State.HELLO: 60,
    State.PROPOSAL: 10,
    State.SELECTION: 10,
    State.PIN: 10,
    State.ACCESS: 10,
    State.CLOSING: 0.5,
}


class ShipEvents(Protocol):
    def transmit(self, frame: bytes) -> None: ...

    def established(self) -> None: ...

    def received(self, payload: Fields) -> None:
        """May raise ProtocolError."""

    def closed(self, cause: str, *, fault: bool) -> None:
        """The last call. With `fault`, the peer broke the protocol or would not complete it."""


class ShipConnection:
    def __init__(
        self, ship_id: str, events: ShipEvents, scheduler: Scheduler, *, client: bool
    ) -> None:
        self.state = State.INIT
        self.peer_id = ""
        # The peer's user has yet to trust us.
        self.pending = False
        self._ship_id = ship_id
        self._events = events
        self._timers = Timers(scheduler)
        self._client = client
        self._closing_cause = ""

    def start(self) -> None:
        self._enter(State.INIT)
        if self._client:
            self._events.transmit(INIT_FRAME)

    def receive(self, frame: bytes) -> None:
        try:
            if self.state is State.INIT:
                self._on_init(frame)
            elif self.state is not State.CLOSED:
                self._dispatch(*decode(frame))
        except ProtocolError as error:
            self._abort(str(error), _UNEXPECTED_MESSAGE)

    def send(self, payload: Fields) -> None:
        if self.state is State.DATA:
            self._events.transmit(encode_data(_SPINE, payload))

    def close(self, cause: str) -> None:
        """Announces the end and gives the peer a moment to confirm it."""
        if self.state is State.DATA:
            self._closing_cause = cause
            announce = {"phase": "announce", "maxTime": 500, "reason": "unspecific"}
            self._events.transmit(encode(FrameType.END, "connectionClose", announce))
            self._enter(State.CLOSING)
        elif self.state is not State.CLOSING:
            self.drop(cause)

    def drop(self, cause: str, *, fault: bool = False) -> None:
        """Ends at once and without a word, as when the transport is gone."""
        if self.state is State.CLOSED:
            return
        if self.state is State.CLOSING:
            cause, fault = self._closing_cause, False
        self.state = State.CLOSED
        self._timers.close()
        self._events.closed(cause, fault=fault)

    def _enter(self, state: State) -> None:
        self.state = state
        self._timers.stop("state")
        if state in _TIMEOUTS_S:
            self._timers.start("state", _TIMEOUTS_S[state], self._on_timeout)

    def _control(self, name: str, body: Fields) -> None:
        self._events.transmit(encode(FrameType.CONTROL, name, body))

    def _abort(self, cause: str, error: int) -> None:
        if self.state is State.HELLO:
            self._control("connectionHello", {"phase": "aborted"})
        elif self.state in (State.PROPOSAL, State.SELECTION):
            self._control("messageProtocolHandshakeError", {"error": error})
        self.drop(cause, fault=True)

    def _on_timeout(self) -> None:
        waited = f"{_TIMEOUTS_S[self.state]} s"
        if self.pending:
            self._abort(f"the peer did not trust our SKI within {waited}", _TIMEOUT)
        else:
            self._abort(f"no answer within {waited} in the SHIP phase {self.state.value}", _TIMEOUT)

    def _dispatch(self, kind: FrameType, name: str, body: Fields) -> None:
        expected_kind, states, handler = self._MESSAGES.get(name, (None, (), None))
        if kind is expected_kind and handler and self.state in states:
            handler(self, body)
        elif self.state is State.CLOSING or (self.state is State.DATA and handler is None):
            # Still under way when we announced the end, or an extension that we do not know.
            return
        else:
            raise ProtocolError(
                f"{fields.text(name)} (type {kind}) is out of order"
                f" in the SHIP phase {self.state.value}"
            )

    def _on_init(self, frame: bytes) -> None:
        # A server answers even a wrong opening, to show which one it speaks.
        if not self._client:
            self._events.transmit(INIT_FRAME)
        if frame != INIT_FRAME:
            raise ProtocolError("the first message is not SHIP's init")
        self._say_hello()

    def _say_hello(self) -> None:
        waiting_ms = int(_TIMEOUTS_S[State.HELLO] * 1000)
        self._control("connectionHello", {"phase": "ready", "waiting": waiting_ms})
        self._enter(State.HELLO)

    def _on_hello(self, hello: Fields) -> None:
        match fields.text(hello, "phase"):
            case "ready":
                self.pending = False
                if self._client:
                    self._offer_protocol("announceMax")
                self._enter(State.SELECTION if self._client else State.PROPOSAL)
            case "pending":
                self.pending = True
                if fields.flag(hello, "prolongationRequest"):
                    self._say_hello()
            case "aborted":
                self.drop("the peer does not trust our SKI: it aborted the handshake", fault=True)
            case phase:
                raise ProtocolError(f"connectionHello has the unknown phase {phase!r}")

    def _offer_protocol(self, step: str) -> None:
        offer = {"version": {"major": 1, "minor": 0}, "formats": {"format": [_FORMAT]}}
        self._control("messageProtocolHandshake", {"handshakeType": step, **offer})

    def _on_protocol(self, offer: Fields) -> None:
        proposal = self.state is State.PROPOSAL
        if fields.text(offer, "handshakeType") != ("announceMax" if proposal else "select"):
            raise ProtocolError(f"the wrong handshakeType in the SHIP phase {self.state.value}")
        major, minor = (fields.integer(offer, "version", part) for part in ("major", "minor"))
        formats = fields.items(offer, "formats", "format")
        if proposal and (major or 0) >= 1 and _FORMAT in formats:
            self._offer_protocol("select")
            self._enter(State.SELECTION)
        elif not proposal and (major, minor, formats) == (1, 0, [_FORMAT]):
            if self._client:
                self._offer_protocol("select")
            self._control("connectionPinState", {"pinState": "none"})
            self._enter(State.PIN)
        else:
            self._abort(f"the peer does not speak SHIP 1.0 with {_FORMAT}", _SELECTION_MISMATCH)

    def _on_protocol_error(self, body: Fields) -> None:
        error = fields.integer(body, "error")
        self.drop(f"the peer ended the protocol handshake with error {error}", fault=True)

    def _on_pin_state(self, body: Fields) -> None:
        if (state := fields.text(body, "pinState")) not in ("none", "optional", "pinOk"):
            raise ProtocolError(f"the peer's PIN state is {state!r}; PINs are not supported")
        if self.state is State.PIN:
            self._control("accessMethodsRequest", {})
            self._enter(State.ACCESS)

    def _on_access_request(self, _: Fields) -> None:
        self._control("accessMethods", {"id": self._ship_id})

    def _on_access_methods(self, body: Fields) -> None:
        self.peer_id = fields.text(body, "id")
        self._establish()

    def _establish(self) -> None:
        if self.state is State.ACCESS:
            self._enter(State.DATA)
            self._events.established()

    def _on_data(self, body: Fields) -> None:
        # openeebus counts the access methods as part of the data exchange, so data may come first.
        self._establish()
        protocol_id = fields.text(body, "header", "protocolId")
        if not protocol_id:
            raise ProtocolError("a data message has no protocolId")
        if protocol_id == _SPINE and self.state is State.DATA:
            self._events.received(fields.child(body, "payload"))

    def _on_close(self, body: Fields) -> None:
        if fields.text(body, "phase") == "announce":
            self._events.transmit(encode(FrameType.END, "connectionClose", {"phase": "confirm"}))
        reason = fields.text(body, "reason") or "unspecific"
        self.drop(f"the peer closed the connection ({reason})")

    _NEGOTIATING = (State.PROPOSAL, State.SELECTION, State.PIN)
    _OPEN = (State.ACCESS, State.DATA)
    # Each message: its frame type, the states in which it may come, and what it does.
    _MESSAGES: ClassVar[dict[str, tuple[FrameType, tuple[State, ...], Callable[..., None]]]] = {
        "connectionHello": (FrameType.CONTROL, (State.HELLO,), _on_hello),
        "messageProtocolHandshake": (FrameType.CONTROL, _NEGOTIATING[:2], _on_protocol),
        "messageProtocolHandshakeError": (FrameType.CONTROL, _NEGOTIATING, _on_protocol_error),
        "connectionPinState": (FrameType.CONTROL, (State.PIN, *_OPEN), _on_pin_state),
        "accessMethodsRequest": (FrameType.CONTROL, _OPEN, _on_access_request),
        "accessMethods": (FrameType.CONTROL, _OPEN, _on_access_methods),
        "data": (FrameType.DATA, _OPEN, _on_data),
        "connectionClose": (FrameType.END, tuple(State), _on_close),
    }
