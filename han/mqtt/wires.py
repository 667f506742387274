"""The two ways in which MQTT's bytes travel: a TLS stream and a WebSocket."""

import asyncio
import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import cast

from aiohttp import WSMsgType, web

# Beyond this many buffered bytes, in either direction, the sender has to wait.
_HIGH_WATER = 64 * 1024
# How long a closing wire may take to hand over its last bytes.
_LINGER_S = 1.0


class Wire(ABC):
    """Writing never blocks. After `congested` was true, `on_relieved` is called."""

    def __init__(self) -> None:
        self.congested = False
        self.on_relieved: Callable[[], None] = lambda: None

    @abstractmethod
    async def read(self) -> bytes:
        """Empty once the peer has gone and all that it sent has been read."""

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    @abstractmethod
    def unsent_bytes(self) -> int: ...

    @abstractmethod
    def close(self) -> None:
        """Sends what is left, but does not wait long for a peer that does not read."""

    @abstractmethod
    def abort(self) -> None: ...


class StreamWire(Wire, asyncio.Protocol):
    _transport: asyncio.Transport

    def __init__(self, on_connected: Callable[[Wire, bytes | None], None]) -> None:
        super().__init__()
        self._on_connected = on_connected
        self._received = bytearray()
        self._readable = asyncio.Event()
        self._ended = False
        self._lost = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(_HIGH_WATER)
        tls = transport.get_extra_info("ssl_object")
        self._on_connected(self, tls.getpeercert(True) if tls else None)

    def data_received(self, data: bytes) -> None:
        if not self._ended:
            self._received += data
            self._readable.set()
            if len(self._received) > _HIGH_WATER:
                self._transport.pause_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self._lost = self._ended = True
        self._readable.set()

    def pause_writing(self) -> None:
        self.congested = True

    def resume_writing(self) -> None:
        self.congested = False
        self.on_relieved()

    async def read(self) -> bytes:
        if not self._ended:
            await self._readable.wait()
        self._readable.clear()
        data = bytes(self._received)
        self._received.clear()
        if len(data) > _HIGH_WATER and not self._ended:
            self._transport.resume_reading()
        return data

    def write(self, data: bytes) -> None:
        if not self._ended:
            self._transport.write(data)

    def unsent_bytes(self) -> int:
        return 0 if self._ended else self._transport.get_write_buffer_size()

    def close(self) -> None:
        if not self._ended:
            self._ended = True
            self._readable.set()
            if not self._transport.is_closing():
                self._transport.close()
            asyncio.get_running_loop().call_later(_LINGER_S, self.abort)

    def abort(self) -> None:
        if not self._lost:
            self._transport.abort()


class WebSocketWire(Wire):
    def __init__(self, socket: web.WebSocketResponse, transport: asyncio.Transport) -> None:
        super().__init__()
        self._socket = socket
        self._transport = transport
        self._unsent = bytearray()
        self._writable = asyncio.Event()
        self._ended = False
        self.sender = asyncio.create_task(self._send())

    async def read(self) -> bytes:
        while True:
            message = await self._socket.receive()
            # MQTT 3.1.1 (6.0): any other kind of frame ends the connection.
            if message.type is not WSMsgType.BINARY:
                return b""
            if message.data:
                return bytes(message.data)

    def write(self, data: bytes) -> None:
        if not self._ended:
            self._unsent += data
            self.congested = len(self._unsent) > _HIGH_WATER
            self._writable.set()

    def unsent_bytes(self) -> int:
        return len(self._unsent)

    def close(self) -> None:
        if not self._ended:
            self._ended = True
            self._writable.set()
            asyncio.get_running_loop().call_later(_LINGER_S, self.abort)

    def abort(self) -> None:
        # The transport may have been closed by aiohttp; aborting it then fails in asyncio's TLS.
        with contextlib.suppress(AttributeError):
            self._transport.abort()

    async def _send(self) -> None:
        with contextlib.suppress(ConnectionError):
            while self._unsent or not self._ended:
                await self._writable.wait()
                if not self._ended:
                    self._writable.clear()
                data = bytes(self._unsent)
                self._unsent.clear()
                if self.congested:
                    self.congested = False
                    self.on_relieved()
                if data:
                    await self._socket.send_bytes(data)
            await self._socket.close()
