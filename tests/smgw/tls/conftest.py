import asyncio
from types import SimpleNamespace

import pytest
from aiohttp import web

from smgw.tls.context import server_context
from smgw.tls.listener import TlsListener
from tests.support.tls import CURVES, party


@pytest.fixture(scope="session")
def keys(tmp_path_factory):
    """A gateway and a device with an identity on every curve, and a stranger."""
    folder = tmp_path_factory.mktemp("keys")
    gateway = {curve: party(folder, "gateway", curve) for curve in CURVES}
    bundle = folder / "tls.pem"
    bundle.write_bytes(b"".join(each.identity.certificate_pem for each in gateway.values()))
    devices = {curve: party(folder, "device", curve) for curve in CURVES}
    return SimpleNamespace(
        gateway=gateway,
        identities=[each.identity for each in gateway.values()],
        bundle=bundle,
        devices=devices,
        device=devices["secp256r1"],
        stranger=party(folder, "stranger"),
        admit=lambda der: any(der == each.der for each in devices.values()),
    )


class Echo(asyncio.Protocol):
    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        self.transport.write(data)


@pytest.fixture
async def listen(keys):
    listeners = []

    async def start(protocol=Echo, context=None, require_certificate=True, port=0, **options):
        context = context or server_context(
            keys.identities, admit=keys.admit, require_certificate=require_certificate
        )
        listeners.append(listener := TlsListener(context, protocol, **options))
        await listener.start(["127.0.0.1"], port)
        return listener

    yield start
    for listener in listeners:
        await listener.close()


@pytest.fixture
async def web_server():
    """A protocol factory. `/` tells the client what the server knows of it."""

    async def describe(request):
        tls = request.transport.get_extra_info("ssl_object")
        der = tls.getpeercert(True)
        return web.Response(text=f"served {tls.version()} {der.hex() if der else 'anonymous'}")

    async def echo(request):
        return web.Response(body=await request.read())

    application = web.Application(client_max_size=2**25)
    application.add_routes([web.get("/", describe), web.post("/", echo)])
    runner = web.AppRunner(application)
    await runner.setup()
    yield runner.server
    await runner.cleanup()
