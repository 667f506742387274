"""A TLS server that no client can fill up.

A full listener never turns the newcomer away, since that is how stalled clients lock out real
ones. Connections are counted in pools by how much they have proved, and a full pool drops one
connection of whoever holds the most in it.
"""

import asyncio
import logging
import socket
from collections.abc import Callable, Hashable, Sequence

from han.interfaces import LOOPBACK, confine, interface_of, made_anew
from smgw.tls.context import TlsContext
from smgw.tls.sockets import bind
from smgw.tls.transport import Envelope, Timeouts, TlsConnection

log = logging.getLogger(__name__)

MAX_SILENT = 128
MAX_HANDSHAKES = 64
MAX_ANONYMOUS = 64

# Few at a time, so that a flood can neither hold up open connections nor flush a pool between two
# messages of a real client. The rest waits in the kernel.
_ACCEPTS_PER_TURN = 4
_KERNEL_BACKLOG = 1024
_TIMEOUTS = Timeouts()


class _Pool:
    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._owners: dict[TlsConnection, Hashable] = {}
        self._held: dict[Hashable, set[TlsConnection]] = {}

    def add(self, connection: TlsConnection, owner: Hashable) -> None:
        self._owners[connection] = owner
        self._held.setdefault(owner, set()).add(connection)
        if len(self._owners) > self._limit:
            most = max(map(len, self._held.values()))
            candidates = (
                each for held in self._held.values() if len(held) == most for each in held
            )
            victim = min(candidates, key=lambda each: (not each.closing, each.last_heard))
            self.discard(victim)
            victim.abort(ConnectionAbortedError("dropped to make room"))

    def discard(self, connection: TlsConnection) -> None:
        if connection in self._owners:
            owner = self._owners.pop(connection)
            self._held[owner].remove(connection)
            if not self._held[owner]:
                del self._held[owner]


class TlsListener:
    """`on_handshake` gets the certificate of a client that has proved its key, or None.

    It runs before the connection's protocol is made. `max_connections` counts those with a
    certificate. Where the context admits strangers, `is_known` keeps them from counting there.
    """

    def __init__(
        self,
        context: TlsContext,
        protocol_factory: Callable[[], asyncio.Protocol],
        *,
        on_handshake: Callable[[bytes | None], None] | None = None,
        max_connections: int = 512,
        is_known: Callable[[bytes], bool] = bool,
        timeouts: Timeouts = _TIMEOUTS,
        envelope_factory: Callable[[], Envelope] | None = None,
    ) -> None:
        self.port = 0
        self._context = context
        self._protocol_factory = protocol_factory
        self._on_handshake = on_handshake
        self._is_known = is_known
        self._timeouts = timeouts
        self._envelope_factory = envelope_factory
        self._open = False
        self._servers: list[asyncio.Server] = []
        self._watchers: list[asyncio.Task[None]] = []
        self._silent = _Pool(MAX_SILENT)
        self._shaking_hands = _Pool(MAX_HANDSHAKES)
        self._anonymous = _Pool(MAX_ANONYMOUS)
        self._identified = _Pool(max_connections)
        self._pools: dict[TlsConnection, _Pool] = {}

    async def start(self, hosts: Sequence[str], port: int) -> None:
        """Listens on one port at every host; 0 picks a free one. An OSError names the address."""
        self._open = True
        for listening in await bind(hosts, port):
            self.port = listening.getsockname()[1]
            await self._serve(listening)

    def confine(self) -> None:
        """From now on each address is reached through its own interface only. Raises OSError."""
        for server in self._servers:
            [listening] = server.sockets
            address = socket.getnameinfo(listening.getsockname(), socket.NI_NUMERICHOST)[0]
            if (interface := interface_of(address)) and interface != LOOPBACK:
                confine(listening, interface)
                self._watchers.append(asyncio.create_task(self._follow(address, server)))
        # Who is in already may have come another way.
        for connection in list(self._pools):
            connection.abort()

    def drop(self, predicate: Callable[[bytes | None], bool]) -> None:
        """Ends the connections whose certificate matches, also one admitted a moment ago."""
        for connection in list(self._pools):
            certificate = connection.engine.peer_certificate
            if (certificate or connection.engine.established) and predicate(certificate):
                connection.abort()

    async def close(self) -> None:
        self._open = False
        while self._watchers:
            self._watchers.pop().cancel()
        while self._servers:
            self._servers.pop().close()
        for connection in list(self._pools):
            connection.abort()
        # The protocols hear of it in the next turn of the loop.
        await asyncio.sleep(0)

    async def _serve(self, listening: socket.socket) -> asyncio.Server:
        loop = asyncio.get_running_loop()
        server = await loop.create_server(self._accept, sock=listening, backlog=_ACCEPTS_PER_TURN)
        # asyncio has one number for both.
        listening.listen(_KERNEL_BACKLOG)
        self._servers.append(server)
        return server

    async def _follow(self, address: str, server: asyncio.Server) -> None:
        """A socket cannot move to a new interface without privileges, so it is replaced."""
        while True:
            await made_anew(address)
            if server.is_serving():
                self._servers.remove(server)
                server.close()
            try:
                [listening] = await bind([address], self.port, interface_of(address))
                server = await self._serve(listening)
            except OSError as error:
                log.error("%s", error.strerror)

    def _accept(self) -> asyncio.BaseProtocol:
        return TlsConnection(
            self._context,
            self._timeouts,
            self._progress,
            self._lost,
            envelope_factory=self._envelope_factory,
        )

    def _progress(self, connection: TlsConnection) -> None:
        engine = connection.engine
        if not self._open:
            connection.abort()
            return
        if not engine.established:
            self._move(connection, self._shaking_hands if engine.session else self._silent)
            return
        certificate = engine.peer_certificate
        if certificate and self._is_known(certificate):
            self._move(connection, self._identified, certificate)
        else:
            self._move(connection, self._anonymous)
        if self._on_handshake:
            self._on_handshake(certificate)
        if not connection.closing:
            connection.attach(self._protocol_factory())

    def _move(self, connection: TlsConnection, pool: _Pool, owner: Hashable = None) -> None:
        if self._pools.get(connection) is not pool:
            self._lost(connection)
            self._pools[connection] = pool
            address = connection.raw.get_extra_info("peername") or (None,)
            pool.add(connection, owner or address[0])

    def _lost(self, connection: TlsConnection, _failure: Exception | None = None) -> None:
        if pool := self._pools.pop(connection, None):
            pool.discard(connection)
