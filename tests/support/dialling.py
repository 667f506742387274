"""A hub, and diallers with any aiohttp application behind them, on loopback."""

import asyncio
from contextlib import AsyncExitStack, suppress

from aiohttp import web

from audit.certificates import load_certificates
from smgw.tls.certificates import make_identity
from smgw.tls.context import client_context, server_context
from smgw.tls.listener import TlsListener
from tests.support.waiting import PATIENCE_S
from wan.dial.dialer import Dialer, Timing
from wan.gwa.hub import Hub

BRISK = {"first_retry_s": 0.02, "longest_retry_s": 0.2}


class Network(AsyncExitStack):
    def __init__(self):
        super().__init__()
        self.gwa = make_identity("gwa")

    async def hub(self, port=0, identity=None, **options):
        hub = await self.enter_async_context(Hub(**options))
        return hub, await self.listen(
            hub, server_context([identity or self.gwa], admit=hub.knows), port
        )

    async def hub_for(self, gateway, party=None):
        """A hub that knows a real gateway, and its URL."""
        hub, port = await self.hub(identity=(party or gateway.gwa).identity)
        pin(hub, gateway)
        return hub, f"https://127.0.0.1:{port}/"

    async def listen(self, hub, context, port=0):
        listener = TlsListener(context, hub.accept)
        await listener.start(["127.0.0.1"], port)
        self.push_async_callback(listener.close)
        return listener.port

    def context_of(self, identity):
        return client_context([identity], admit=lambda der: der == self.gwa.der)

    async def dial(self, port, identity, routes=(), on_demand=False, **timing):
        app = web.Application()
        app.add_routes(routes)
        runner = web.AppRunner(app, shutdown_timeout=0.1, handler_cancellation=True)
        await runner.setup()
        self.push_async_callback(runner.cleanup)
        context = self.context_of(identity)
        dialer = Dialer(
            f"https://127.0.0.1:{port}/",
            lambda: context,
            runner.server,
            Timing(**BRISK | timing),
            on_demand=on_demand,
        )
        self.background(dialer.run())
        return dialer

    async def gateway(self, hub, port, routes=(), name="gw", **options):
        identity = make_identity(name)
        hub.pin(name, [identity.certificate])
        return await self.dial(port, identity, routes, **options)

    def background(self, coroutine):
        task = asyncio.create_task(coroutine)

        async def stop():
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task

        self.push_async_callback(stop)
        return task

    async def wire(self, port):
        wire = Wire(port)
        server = await asyncio.start_server(wire.connect, "127.0.0.1", 0)
        self.callback(server.close)
        self.callback(wire.cut)
        return wire, server.sockets[0].getsockname()[1]


class Wire:
    """Passes TCP on, until it is cut or goes dead."""

    def __init__(self, port):
        self.port = port
        self.calls = 0
        self._writers = []
        self._dead = set()

    def cut(self):
        for writer in self._writers:
            writer.transport.abort()

    def go_dead(self):
        """Swallows what the present connections send, as a NAT that forgot them does."""
        self._dead.update(self._writers)

    async def connect(self, reader, writer):
        self.calls += 1
        self._writers.append(writer)
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.port)
        self._writers.append(far_writer)
        await asyncio.gather(self._pass(reader, far_writer), self._pass(far_reader, writer))

    async def _pass(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                if writer not in self._dead:
                    writer.write(data)
                    await writer.drain()
        if writer not in self._dead:
            writer.close()


async def ask(hub, gateway, method, path, **options):
    """The status and the JSON of one request through the hub."""
    async with asyncio.timeout(PATIENCE_S):
        await hub.connected(gateway.id)
        async with hub.session(gateway.id).request(method, path, **options) as response:
            return response.status, await response.json(content_type=None)


def pin(hub, gateway):
    hub.pin(gateway.id, load_certificates(gateway.tls_pem.read_bytes()))
