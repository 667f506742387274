"""The MQTT service. It listens nowhere by itself: it is handed connections."""

import asyncio
import logging
from collections.abc import Coroutine
from typing import Any
from urllib.parse import urlsplit

from aiohttp import web

from han.mqtt.connection import Connection
from han.mqtt.gate import MAX_PACKET_BYTES
from han.mqtt.host import Message, MqttHost
from han.mqtt.hub import Hub
from han.mqtt.wires import StreamWire, WebSocketWire, Wire
from han.principal import Principal
from profiles.refusal import Forbidden, Malformed

__all__ = ["Message", "MqttHost", "MqttService"]

# For each identity, and for all unknown certificates together.
MAX_CONNECTIONS = 32

logger = logging.getLogger(__name__)


class MqttService:
    """Must be made inside the event loop. Messages may be published before `start`."""

    def __init__(self, host: MqttHost) -> None:
        self._host = host
        self._hub = Hub(host)
        self._connections: dict[Principal | None, list[Connection]] = {}
        self._tasks: dict[asyncio.Task[None], Wire] = {}
        self._running = False

    async def start(self) -> None:
        self._running = True

    async def stop(self) -> None:
        """The host is not told of the connections that end here."""
        self._running = False
        wires = list(self._tasks.values())
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for wire in wires:
            wire.abort()

    def publish(self, message: Message) -> None:
        """Never blocks, and keeps the order of calls. An empty retained payload clears."""
        self._hub.publish(message)

    def disconnect(self, who: Principal) -> None:
        """Ends an identity's connections at once, and forgets its sessions."""
        for connection in list(self._connections.get(who, ())):
            connection.close("the gateway withdrew the client's access")
        self._hub.forget(who)

    def protocol(self) -> asyncio.Protocol:
        """The protocol factory for a TLS listener."""
        return StreamWire(self._accept)

    async def websocket(self, request: web.Request, who: Principal) -> web.StreamResponse:
        # A browser sends its user's credentials along with any site's WebSocket.
        origin = request.headers.get("Origin")
        if origin is not None and not _same_host(origin, request.host):
            raise Forbidden("Origin: a page of another site may not open this WebSocket")
        socket = web.WebSocketResponse(
            protocols=("mqtt",), compress=False, max_msg_size=2 * MAX_PACKET_BYTES
        )
        transport = request.transport
        if transport is None or not socket.can_prepare(request):
            raise Malformed("Upgrade: this route takes a WebSocket with the subprotocol mqtt")
        await socket.prepare(request)
        wire = WebSocketWire(socket, transport)
        await asyncio.wait([self._spawn(wire, self._serve(wire, who)), wire.sender])
        return socket

    def _accept(self, wire: Wire, certificate: bytes | None) -> None:
        self._spawn(wire, self._identify_and_serve(wire, certificate))

    def _spawn(self, wire: Wire, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks[task] = wire
        task.add_done_callback(self._finished)
        if not self._running:
            task.cancel()
        return task

    def _finished(self, task: asyncio.Task[None]) -> None:
        self._tasks.pop(task).close()
        if not task.cancelled() and (error := task.exception()):
            logger.error("Could not serve an MQTT connection", exc_info=error)

    async def _identify_and_serve(self, wire: Wire, certificate: bytes | None) -> None:
        await self._serve(wire, await self._host.identify(certificate) if certificate else None)

    async def _serve(self, wire: Wire, who: Principal | None) -> None:
        connection = Connection(self._hub, wire, who, self._announce)
        peers = self._connections.setdefault(who, [])
        peers.append(connection)
        try:
            # The newest wins: a device is never locked out by its own dead connections.
            if len(still_open := [peer for peer in peers if not peer.closed]) > MAX_CONNECTIONS:
                quietest = min(still_open, key=lambda peer: peer.last_heard)
                quietest.close(f"the client opened more than {MAX_CONNECTIONS} connections")
            await connection.run()
        finally:
            peers.remove(connection)
            if not peers:
                del self._connections[who]

    def _announce(self, who: Principal, cause: str) -> None:
        if self._running:
            count = sum(1 for peer in self._connections[who] if peer.attachment and not peer.closed)
            self._host.connections_changed(who, count, cause)


def _same_host(origin: str, host: str) -> bool:
    try:
        return urlsplit(origin).hostname == urlsplit(f"//{host}").hostname
    except ValueError:
        return False
