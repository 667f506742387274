"""A SHIP node: one key, one port and one announcement, shared by all its peers."""

import asyncio
import ssl
from collections.abc import Callable, Sequence
from typing import Protocol

from aiohttp import web
from cryptography import x509

from audit.certificates import ski
from han.links.eebus.net.mdns import Mdns, Network, Sighting, networks_of
from han.links.eebus.net.websocket import SUBPROTOCOL, WebSocket, server_socket
from han.links.eebus.ship.identity import NodeInfo

# Gets the peer's certificate as DER.
Admit = Callable[[bytes], bool]
_REQUEST_TIMEOUT_S = 10


class Listener(Protocol):
    port: int

    async def start(self, hosts: Sequence[str], port: int) -> None: ...

    def confine(self) -> None:
        """Each address is then reached through its own interface only."""

    async def close(self) -> None: ...


class Tls(Protocol):
    """TLS with the node's own certificate, in which `admit` alone judges the peer's."""

    def client(self, admit: Admit) -> ssl.SSLContext: ...

    def listener(self, admit: Admit, protocol: Callable[[], asyncio.Protocol]) -> Listener: ...


class Trusted(Protocol):
    async def accept(self, socket: WebSocket) -> None: ...

    def sighted(self) -> None: ...


def ski_of(certificate: bytes) -> bytes:
    return ski(x509.load_der_x509_certificate(certificate).public_key())


class Node:
    def __init__(
        self,
        info: NodeInfo,
        tls: Tls,
        hosts: Sequence[str],
        port: int = 0,
        *,
        mdns: bool = True,
        confined: bool = False,
        denied: Callable[[bytes], None] = lambda _certificate: None,
    ) -> None:
        self.info = info
        self.tls = tls
        self.uses_mdns = mdns
        # Nobody else gets beyond the TLS handshake.
        self.trusted: dict[bytes, Trusted] = {}
        self._hosts = hosts
        self._wanted_port = port
        self._confined = confined
        self._denied = denied
        self._listener: Listener | None = None
        self._mdns: dict[Network, Mdns] = {}
        self._opening = asyncio.Lock()

    @property
    def port(self) -> int | None:
        return self._listener.port if self._listener else None

    def urls(self, peer_ski: bytes) -> list[str]:
        sightings = (each for mdns in self._mdns.values() for each in mdns.sightings.values())
        return [url for each in sightings if each.ski == peer_ski for url in each.urls]

    async def open(self) -> list[str]:
        """Opens what is not open yet, and says what failed. Dialling works without any of it."""
        problems = []
        async with self._opening:
            try:
                self._listener = self._listener or await self._listen()
            except OSError as error:
                problems.append(f"SHIP: {error.strerror or error}")
            try:
                if self.uses_mdns:
                    await self._use_networks(await networks_of(self._hosts))
            except (OSError, RuntimeError) as error:
                problems.append(f"mDNS: {error}")
        return problems

    async def close(self) -> None:
        if listener := self._listener:
            self._listener = None
            await listener.close()
        await self._use_networks(set())

    async def _use_networks(self, networks: set[Network]) -> None:
        gone = [self._mdns.pop(network) for network in set(self._mdns) - networks]
        await asyncio.gather(*(mdns.close() for mdns in gone))
        for network in networks:
            if network not in self._mdns:
                self._mdns[network] = await Mdns.open(network, self._on_sighting)
            if self._listener:
                self._mdns[network].announce(self.info, self._listener.port)

    async def _listen(self) -> Listener:
        server = web.Server(self._on_request, access_log=None, keepalive_timeout=_REQUEST_TIMEOUT_S)
        listener = self.tls.listener(self._admit, server)
        try:
            await listener.start(self._hosts, self._wanted_port)
            if self._confined:
                listener.confine()
        except BaseException:
            await listener.close()
            raise
        return listener

    def _admit(self, certificate: bytes) -> bool:
        if not (trusted := ski_of(certificate) in self.trusted):
            self._denied(certificate)
        return trusted

    def _on_sighting(self, sighting: Sighting) -> None:
        if trusted := self.trusted.get(sighting.ski):
            trusted.sighted()

    async def _on_request(self, request: web.BaseRequest) -> web.StreamResponse:
        socket = server_socket()
        if socket.can_prepare(request).protocol != SUBPROTOCOL:
            refusal = web.Response(status=400, text=f"only the WebSocket protocol {SUBPROTOCOL}")
            refusal.force_close()
            return refusal
        peer_ski = ski_of(request.get_extra_info("ssl_object").getpeercert(binary_form=True))
        await socket.prepare(request)
        # The trust may have ended since the TLS handshake.
        if trusted := self.trusted.get(peer_ski):
            await trusted.accept(socket)
        return socket
