"""TLS between a socket and a protocol, with a deadline on everything that a peer could drag out.

asyncio's own TLS layer takes 256 KiB a connection, cannot half-close, and drops alerts.
"""

import asyncio
import logging
import ssl
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, cast

from smgw.tls.context import TlsContext
from smgw.tls.hello import HANDSHAKE_RECORD
from smgw.tls.plain import PlainTransport

log = logging.getLogger(__name__)

# What a protocol may still write after it was told to pause.
MAX_OVERRUN_BYTES = 4 * 1024 * 1024


@dataclass(frozen=True)
class Timeouts:
    handshake_s: float = 10
    # The peer takes not a byte of what waits for it.
    stall_s: float = 30
    # Closing with unread input resets the connection, and the peer could lose our last words.
    linger_s: float = 2
    # TR-03116-3 allows a session 48 hours.
    session_s: float = 48 * 3600 - 60


class Envelope(Protocol):
    """A protocol that carries TLS, for a client whose first byte is not TLS."""

    def unwrap(self, data: bytes | memoryview) -> tuple[bytes, bytes]:
        """What to answer outside TLS, and the TLS bytes.

        A ValueError ends the connection, after its `farewell` if it has one.
        """

    def wrap(self, records: bytes) -> bytes: ...


class _Inbox(threading.local):
    """Every read is used up before the next, so all connections of a thread share one buffer."""

    def __init__(self) -> None:
        self.view = memoryview(bytearray(32 * 1024))


_inbox = _Inbox()


class TlsConnection(asyncio.BufferedProtocol):
    """The socket's protocol.

    `on_progress` is called at each step of the handshake. After the last it must `attach` the
    protocol that gets the plain text, or close.
    """

    def __init__(
        self,
        context: TlsContext,
        timeouts: Timeouts,
        on_progress: Callable[["TlsConnection"], None],
        on_lost: Callable[["TlsConnection", Exception | None], None],
        *,
        server_hostname: str | None = None,
        envelope_factory: Callable[[], Envelope] | None = None,
    ) -> None:
        self.context = context
        self.engine = context.engine(server_hostname)
        self.envelope: Envelope | None = None
        self._envelope_factory = envelope_factory
        self.protocol: asyncio.Protocol | None = None
        self.closing = False
        self._timeouts = timeouts
        self._on_progress = on_progress
        self._on_lost = on_lost
        self._loop = asyncio.get_running_loop()
        self._deadline = self._loop.call_later(timeouts.handshake_s, self._handshake_overdue)
        self._stall_check: asyncio.TimerHandle | None = None
        self._failure: Exception | None = None
        self._written = 0
        self._written_at_pause: int | None = None
        self._peer_done = False
        self._socket_done = False
        self.last_heard = self._loop.time()

    def attach(self, protocol: asyncio.Protocol) -> None:
        self.protocol = protocol
        protocol.connection_made(PlainTransport(self))

    # Called by the socket's transport.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.raw = cast(asyncio.Transport, transport)
        self._shake_hands(b"")

    def get_buffer(self, sizehint: int) -> memoryview:
        return _inbox.view

    def buffer_updated(self, nbytes: int) -> None:
        data = _inbox.view[:nbytes]
        if self._envelope_factory:
            self.envelope = None if data[0] == HANDSHAKE_RECORD else self._envelope_factory()
            self._envelope_factory = None
        if self.envelope is None:
            self.receive(data)
        elif not self.closing:
            try:
                answer, records = self.envelope.unwrap(data)
            except ValueError as error:
                self.raw.write(getattr(error, "farewell", b""))
                self.close(ConnectionAbortedError(str(error)))
                return
            self.raw.write(answer)
            self.receive(records)

    def receive(self, data: bytes | memoryview) -> None:
        if self.closing or self._peer_done:
            return
        self.last_heard = self._loop.time()
        if not self.engine.established:
            self._shake_hands(data)
            return
        try:
            plain = self.engine.decrypt(data)
        except ssl.SSLError as error:
            self.close(error)
            return
        if plain and self.protocol:
            self.protocol.data_received(plain)
        elif reply := self.engine.outgoing():
            self._send(reply)
        if self.engine.peer_closed:
            self._end_of_input()

    def eof_received(self) -> bool:
        self._socket_done = True
        self._end_of_input()
        # A closing transport still sends what it holds.
        return not self.closing

    def pause_writing(self) -> None:
        self._written_at_pause = self._written
        self._watch_for_stall()
        if self.protocol:
            self.protocol.pause_writing()

    def resume_writing(self) -> None:
        self._written_at_pause = None
        if self.protocol:
            self.protocol.resume_writing()

    def connection_lost(self, exc: Exception | None) -> None:
        self._let_go(exc)
        self._deadline.cancel()
        if self._stall_check:
            self._stall_check.cancel()
        self._on_lost(self, self._failure)

    # Called from above.

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if self.closing:
            return
        try:
            self._send(self.engine.encrypt(data))
        except ssl.SSLError as error:
            self.close(error)

    def write_eof(self) -> None:
        if not self.closing:
            self._send(self.engine.close_notify())

    def close(self, failure: Exception | None = None) -> None:
        if self.closing:
            return
        self._let_go(failure)
        self._send(self.engine.close_notify())
        self._deadline.cancel()
        self._watch_for_stall()
        if self._socket_done:
            self.raw.close()
            return
        try:
            self.raw.write_eof()
        except OSError:
            self.raw.abort()
        self.raw.resume_reading()
        self._linger()

    def abort(self, failure: Exception | None = None) -> None:
        """Sends no close_notify, so that the peer can tell that data may be missing."""
        self._let_go(failure)
        self.raw.abort()

    def _shake_hands(self, data: bytes | memoryview) -> None:
        try:
            complete = self.engine.handshake(data)
        except ssl.SSLError as error:
            self.close(error)
            return
        self._send(self.engine.outgoing())
        if self.closing:
            return
        if complete:
            self._deadline.cancel()
            self._deadline = self._loop.call_later(self._timeouts.session_s, self.close)
        self._on_progress(self)
        # The first request may have come along with the handshake's last message.
        if complete and self.raw.is_reading():
            self.receive(b"")

    def _send(self, records: bytes) -> None:
        paused_at = self._written_at_pause
        if paused_at is not None and self._written - paused_at > MAX_OVERRUN_BYTES:
            self.abort(ConnectionAbortedError("the peer reads too slowly"))
        elif records and not self.raw.is_closing():
            if self.envelope:
                records = self.envelope.wrap(records)
            self._written += len(records)
            self.raw.write(records)

    def _end_of_input(self) -> None:
        if self._peer_done or self.closing:
            return
        self._peer_done = True
        if not (self.protocol and self.protocol.eof_received()):
            self.close()

    def _let_go(self, failure: Exception | None) -> None:
        """The protocol hears nothing more, however long the socket takes to wind down."""
        if self.closing:
            return
        self.closing = True
        self._failure = failure
        if failure:
            log.debug("%s: %s", self.raw.get_extra_info("peername"), failure)
        if self.protocol:
            self._loop.call_soon(self.protocol.connection_lost, failure)
            self.protocol = None

    def _handshake_overdue(self) -> None:
        self.abort(TimeoutError("the TLS handshake took too long"))

    def _linger(self) -> None:
        then = self._linger if self.raw.get_write_buffer_size() else self.raw.abort
        self._deadline = self._loop.call_later(self._timeouts.linger_s, then)

    def _watch_for_stall(self) -> None:
        if self._stall_check is None and (waiting := self.raw.get_write_buffer_size()):
            self._stall_check = self._loop.call_later(
                self._timeouts.stall_s, self._check_progress, self._written - waiting
            )

    def _check_progress(self, sent_before: int) -> None:
        self._stall_check = None
        if self._written - self.raw.get_write_buffer_size() == sent_before:
            self.abort(TimeoutError("the peer has stopped reading"))
        else:
            self._watch_for_stall()
