"""Keeps a node connected to one trusted peer, whichever of the two dials."""

import asyncio
import contextlib
import ipaddress
import os
import random
import re
import socket as sockets
import ssl
from collections.abc import Coroutine
from typing import Protocol

import aiohttp

from han.links.eebus.net.mdns import url_of
from han.links.eebus.net.node import Node, ski_of
from han.links.eebus.net.websocket import WebSocket, carry, client_socket
from han.links.eebus.ship.peer import Peer, PeerEvents
from han.links.eebus.timers import Backoff, Scheduler

_ADDRESS = re.compile(
    r"(?:\[(?P<v6>[0-9a-fA-F:.]+(?:%[\w.-]+)?)\]|(?P<name>(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?))"
    r":(?P<port>\d{1,5})",
    re.ASCII,
)
_MOST_URLS = 8
_FAREWELL_S = 1.5
# A connection that lasted this long was a good one, and the next try is a quick one again.
_STABLE_S = 30


def parse_address(address: str) -> str:
    """The URL of `host:port`. Raises ValueError, worded to follow the name of a field."""
    match = _ADDRESS.fullmatch(address)
    with contextlib.suppress(ValueError):
        if match and 0 < (port := int(match["port"])) < 65536:
            return url_of(match["name"] or str(ipaddress.IPv6Address(match["v6"])), port)
    raise ValueError("must be host:port, such as 192.168.1.7:4712 or [fd00::7]:4712")


class PartnerEvents(PeerEvents, Protocol):
    def unreachable(self, cause: str, *, fault: bool) -> None:
        """Dialling failed. With `fault`, somebody is there but not as configured."""

    def fault(self, cause: str) -> None: ...


class Partner:
    def __init__(
        self, node: Node, ski: bytes, url: str | None, events: PartnerEvents, scheduler: Scheduler
    ) -> None:
        """Without a `url` the peer is found by mDNS."""
        self.peer = Peer(node.info, ski, events, scheduler)
        self._node = node
        self._url = url
        self._events = events
        self._now = scheduler.time
        self._backoff = Backoff(0.5, 10)
        self._sighted = asyncio.Event()
        self._carriers: set[asyncio.Task[None]] = set()
        self._other_ski: bytes | None = None
        self._context = node.tls.client(self._admit)

    async def run(self) -> None:
        """Until cancelled. It then takes a moment to close in good order."""
        self._node.trusted[self.peer.ski] = self
        try:
            while True:
                for problem in await self._node.open():
                    self._events.fault(problem)
                await self._connect()
                # By chance apart, so that two nodes do not keep dialling each other at once.
                pause_s = self._backoff.pause() * random.uniform(0.7, 1.3)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(pause_s):
                        await self._sighted.wait()
        finally:
            if self._node.trusted.get(self.peer.ski) is self:
                del self._node.trusted[self.peer.ski]
            await self._leave()

    async def accept(self, socket: WebSocket) -> None:
        await asyncio.wait([self._start(carry(socket, self.peer, client=False))])

    def sighted(self) -> None:
        if self._url is None or not self._carriers:
            self._sighted.set()

    def _start(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        # A task of its own outlasts the cancelling of `run`, and so can say goodbye.
        task = asyncio.create_task(work)
        self._carriers.add(task)
        task.add_done_callback(self._carriers.discard)
        return task

    async def _connect(self) -> None:
        """Tries each address once, and returns when no connection is left."""
        self._sighted.clear()
        began = self._now()
        urls = [self._url] if self._url else self._node.urls(self.peer.ski)[:_MOST_URLS]
        if not urls and not self._carriers:
            why = "nobody announces its SKI by mDNS" if self._node.uses_mdns else "mDNS is off"
            self._events.unreachable(f"its address is not known: {why}", fault=False)
        for url in urls:
            if not self._carriers:
                await asyncio.wait([self._start(self._dial(url))])
        while self._carriers:
            await asyncio.wait(self._carriers)
        if self._now() - began >= _STABLE_S:
            self._backoff.reset()

    async def _dial(self, url: str) -> None:
        self._other_ski = None
        try:
            async with client_socket(url, self._context) as socket:
                # The peer may have reached us meanwhile, or we may be leaving.
                if not self.peer.connections and self._node.trusted.get(self.peer.ski) is self:
                    await carry(socket, self.peer, client=True)
        except (aiohttp.ClientError, OSError) as error:
            if self._other_ski:
                cause = f"{url} has the SKI {self._other_ski.hex()}, not the configured one"
            else:
                cause = f"cannot connect to {url}: {_reason(error)}"
            self._events.unreachable(cause, fault=self._other_ski is not None)

    def _admit(self, certificate: bytes) -> bool:
        shown = ski_of(certificate)
        self._other_ski = None if shown == self.peer.ski else shown
        return self._other_ski is None

    async def _leave(self) -> None:
        connected = bool(self.peer.connections)
        self.peer.close("the link is stopping")
        try:
            if connected and self._carriers:
                await asyncio.wait(self._carriers, timeout=_FAREWELL_S)
        finally:
            for task in self._carriers:
                task.cancel()
        if self._carriers:
            await asyncio.wait(self._carriers)


def _reason(error: Exception) -> str:
    """The same words each time, so that repeats can be told as such."""
    cause = error.os_error if isinstance(error, aiohttp.ClientConnectorError) else error
    if isinstance(cause, TimeoutError):
        return "no answer"
    if isinstance(cause, sockets.gaierror):
        return "the name is not known"
    if isinstance(cause, ssl.SSLError):
        return f"TLS failed: {cause.strerror or cause}"
    if isinstance(cause, OSError) and cause.errno:
        return os.strerror(cause.errno).lower()
    if isinstance(cause, ConnectionError | aiohttp.ServerDisconnectedError):
        return "it hung up; does it trust our SKI?"
    return (
        "its answer is not a WebSocket's" if type(cause) is not aiohttp.ClientError else str(cause)
    )
