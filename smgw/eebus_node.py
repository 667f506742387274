"""SHIP nodes with the gateway's TLS."""

import asyncio
import contextlib
import ssl
from collections.abc import AsyncIterator, Callable, Sequence

from han.links.eebus.net.node import Admit, Node, ski_of
from han.links.eebus.simulator import Simulator, simulator_info
from han.links.eebus.usecases.heartbeat import ANNOUNCED_TIMEOUT_S
from han.links.eebus.usecases.plant import Plant
from smgw.tls.certificates import Identity, make_identity
from smgw.tls.context import client_context, server_context
from smgw.tls.listener import TlsListener

# SHIP's bound, for peers with small buffers.
_FRAGMENT_BYTES = 1024
_MOST_CONNECTIONS = 128


class ShipTls:
    def __init__(self, identity: Identity) -> None:
        self._identities = [identity]

    def client(self, admit: Admit) -> ssl.SSLContext:
        return client_context(self._identities, admit=admit, max_fragment=_FRAGMENT_BYTES)

    def listener(self, admit: Admit, protocol: Callable[[], asyncio.Protocol]) -> TlsListener:
        context = server_context(self._identities, admit=admit, max_fragment=_FRAGMENT_BYTES)
        return TlsListener(context, protocol, max_connections=_MOST_CONNECTIONS)


@contextlib.asynccontextmanager
async def simulated_system(
    guard_ski: bytes,
    *,
    identity: Identity | None = None,
    plant: Plant | None = None,
    hosts: Sequence[str] = ("127.0.0.1",),
    port: int = 0,
    mdns: bool = False,
    guard_url: str | None = None,
    heartbeat_timeout_s: int = ANNOUNCED_TIMEOUT_S,
) -> AsyncIterator[Simulator]:
    """A controllable system that listens while the block lasts. Raises OSError if it cannot."""
    identity = identity or make_identity("smgw EEBUS simulator")
    node = Node(simulator_info(ski_of(identity.der)), ShipTls(identity), hosts, port, mdns=mdns)
    async with contextlib.AsyncExitStack() as stack:
        if plant is None:
            plant = stack.enter_context(contextlib.closing(Plant(asyncio.get_running_loop())))
        stack.push_async_callback(node.close)
        if problems := await node.open():
            raise OSError("; ".join(problems))
        simulator = Simulator(node, plant, guard_ski, guard_url, heartbeat_timeout_s)
        running = asyncio.create_task(simulator.partner.run())
        try:
            yield simulator
        finally:
            running.cancel()
            await asyncio.wait([running])
