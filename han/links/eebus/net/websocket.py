"""Carries one SHIP connection over a WebSocket, whichever side opened it."""

import asyncio
import contextlib
import ssl
from collections import deque
from collections.abc import AsyncIterator

import aiohttp
from aiohttp import WSCloseCode, WSMessage, WSMsgType, web

from han.links.eebus import fields
from han.links.eebus.ship.connection import ShipConnection
from han.links.eebus.ship.encoding import LARGEST_FRAME
from han.links.eebus.ship.peer import Peer

SUBPROTOCOL = "ship"
# aiohttp pings after this much quiet and waits half as long again: dead after 60 s.
_PING_S = 40
_CONNECT_S = 10
_CLOSE_S = 0.5
_LARGEST_BACKLOG = 1024 * 1024
_REJECTED_BY_APPLICATION = 4452

WebSocket = aiohttp.ClientWebSocketResponse | web.WebSocketResponse


def server_socket() -> web.WebSocketResponse:
    return web.WebSocketResponse(
        protocols=[SUBPROTOCOL],
        compress=False,
        heartbeat=_PING_S,
        max_msg_size=LARGEST_FRAME + 1,
        timeout=_CLOSE_S,
    )


async def _only_upgrades(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    # A redirect would lead away from the pinned key, even to plain HTTP.
    response = await send(request)
    if response.status != 101:
        response.close()
        raise aiohttp.ClientError(f"it answers the WebSocket request with HTTP {response.status}")
    return response


@contextlib.asynccontextmanager
async def client_socket(url: str, context: ssl.SSLContext) -> AsyncIterator[WebSocket]:
    """Raises aiohttp.ClientError or OSError."""
    async with aiohttp.ClientSession(middlewares=[_only_upgrades]) as session:
        async with asyncio.timeout(_CONNECT_S):
            socket = await session.ws_connect(
                url,
                ssl=context,
                protocols=[SUBPROTOCOL],
                heartbeat=_PING_S,
                max_msg_size=LARGEST_FRAME + 1,
                timeout=aiohttp.ClientWSTimeout(ws_close=_CLOSE_S),
            )
        if socket.protocol != SUBPROTOCOL:
            raise aiohttp.ClientError(f"it does not speak the WebSocket protocol {SUBPROTOCOL}")
        yield socket


class _Outbox:
    """The transport of a connection. SHIP hands over frames without waiting."""

    def __init__(self) -> None:
        self.backlog = 0
        self.closed = asyncio.Event()
        self._frames: deque[bytes] = deque()
        self._news = asyncio.Event()

    def send(self, frame: bytes) -> None:
        self._frames.append(frame)
        self.backlog += len(frame)
        self._news.set()

    def close(self) -> None:
        self.closed.set()
        self._news.set()

    async def drain(self, socket: WebSocket) -> None:
        with contextlib.suppress(OSError):
            while self._frames or not self.closed.is_set():
                await self._news.wait()
                self._news.clear()
                while self._frames:
                    self.backlog -= len(self._frames[0])
                    await socket.send_bytes(self._frames.popleft())
            await socket.close()


async def carry(socket: WebSocket, peer: Peer, *, client: bool) -> None:
    """Returns when the connection has ended."""
    outbox = _Outbox()
    connection = peer.connect(outbox, client=client)
    reading = asyncio.create_task(_read(socket, connection, outbox))
    writing = asyncio.create_task(outbox.drain(socket))
    try:
        await outbox.closed.wait()
        await asyncio.wait([writing], timeout=_CLOSE_S)
    finally:
        connection.drop("the connection was given up")
        for task in reading, writing:
            task.cancel()
        await asyncio.wait([reading, writing])
    for task in reading, writing:
        if not task.cancelled():
            task.result()


async def _read(socket: WebSocket, connection: ShipConnection, outbox: _Outbox) -> None:
    try:
        while (message := await socket.receive()).type is WSMsgType.BINARY:
            connection.receive(message.data)
            if outbox.backlog > _LARGEST_BACKLOG:
                connection.drop("the peer asks without reading the answers", fault=True)
            # A peer that never pauses must not hold up the rest of the process.
            await asyncio.sleep(0)
        cause, fault = _ending(message)
        connection.drop(cause, fault=fault)
    except OSError:
        pass
    finally:
        connection.drop("the connection broke")


def _ending(message: WSMessage) -> tuple[str, bool]:
    """The cause, and whether it is the peer's fault."""
    if message.type is WSMsgType.TEXT:
        return "a WebSocket message is text, not binary", True
    if isinstance(error := message.data, aiohttp.WebSocketError):
        if error.code == WSCloseCode.MESSAGE_TOO_BIG:
            return f"a message is larger than {LARGEST_FRAME:,} bytes", True
        return "a WebSocket frame is malformed", True
    if message.type is not WSMsgType.CLOSE:
        return "the connection broke", False
    if message.data == _REJECTED_BY_APPLICATION:
        return "the peer does not trust our SKI: it rejected the connection", True
    said = f"{message.data} {fields.text(message.extra)}".strip()
    return f"the peer closed the WebSocket ({said})", False
