import asyncio
import itertools
import random
import struct
from hashlib import sha256

import aiohttp
import pytest
from aiohttp import web

from smgw.tls.certificates import make_identity
from smgw.tls.context import server_context
from tests.support.dialling import Network
from tests.support.waiting import eventually
from wan.dial.dialer import Timing, retry_delays
from wan.dial.frames import MAX_STREAMS, WINDOW
from wan.gwa.hub import GatewayAway

MIB = 1024 * 1024
BLOCK = random.Random(0).randbytes(MIB)


@pytest.fixture
async def net():
    async with Network() as network:
        yield network


class Site:
    def __init__(self):
        self.release = asyncio.Event()
        self.waiting = 0
        self.routes = [
            web.get("/peer", self.peer),
            web.get("/wait", self.wait),
            web.put("/up", self.up),
            web.get("/down", self.down),
        ]

    async def peer(self, request):
        tls = request.transport.get_extra_info("ssl_object")
        return web.Response(body=tls.getpeercert(binary_form=True))

    async def wait(self, request):
        self.waiting += 1
        try:
            await self.release.wait()
        finally:
            self.waiting -= 1
        return web.Response(text="released")

    async def up(self, request):
        await self.wait(request)
        digest = sha256()
        async for chunk in request.content.iter_any():
            digest.update(chunk)
        return web.Response(body=digest.digest())

    async def down(self, request):
        response = web.StreamResponse()
        await response.prepare(request)
        for _ in range(int(request.query["mib"])):
            await response.write(BLOCK)
        return response


@pytest.fixture
def site():
    return Site()


async def fetch(hub, path, method="GET", name="gw", **options):
    async with hub.session(name).request(method, path, **options) as response:
        return await response.read()


async def connected(net, site, **timing):
    hub, port = await net.hub()
    wire, port = await net.wire(port)
    dialer = await net.gateway(hub, port, site.routes, **timing)
    await eventually(lambda: dialer.connected)
    return hub, wire


async def test_handlers_see_the_gwas_certificate(net, site):
    hub, _ = await connected(net, site)
    assert await fetch(hub, "/peer") == net.gwa.der


async def test_a_stalled_upload_holds_little_memory_and_delays_nothing(net, site):
    hub, _ = await connected(net, site)
    taken = 0

    async def body():
        nonlocal taken
        for _ in range(64):
            taken += 1
            yield BLOCK

    upload = asyncio.create_task(fetch(hub, "/up", "PUT", data=body()))
    await eventually(lambda: site.waiting)
    assert await fetch(hub, "/down?mib=4") == BLOCK * 4
    assert taken == 1
    site.release.set()
    assert await upload == sha256(BLOCK * 64).digest()


async def test_more_requests_than_streams_wait_their_turn(net, site):
    hub, wire = await connected(net, site)
    requests = asyncio.gather(*(fetch(hub, "/wait") for _ in range(3 * MAX_STREAMS)))
    await eventually(lambda: site.waiting == MAX_STREAMS)
    site.release.set()
    assert set(await requests) == {b"released"} and wire.calls == 1


async def test_abandoned_requests_free_their_streams_and_leave_the_line_up(net, site):
    hub, wire = await connected(net, site)
    for _ in range(MAX_STREAMS + 1):
        poll = asyncio.create_task(fetch(hub, "/wait"))
        async with hub.session("gw").get("/down?mib=1000") as download:
            await download.content.readexactly(1000)
        await eventually(lambda: site.waiting)
        poll.cancel()
        await eventually(lambda: not site.waiting)
    assert await fetch(hub, "/peer") and wire.calls == 1


async def test_a_cut_fails_open_requests_and_the_gateway_returns(net, site):
    hub, wire = await connected(net, site)
    async with hub.session("gw").get("/down?mib=1000") as download:
        wire.cut()
        with pytest.raises(aiohttp.ClientPayloadError):
            await download.read()
    await hub.connected("gw")
    assert await fetch(hub, "/peer") and wire.calls == 2


async def test_the_gateway_notices_a_dead_line_and_the_hub_drops_it(net, site):
    hub, wire = await connected(net, site, keepalive_s=0.5)
    site.release.set()

    async def pieces():
        for _ in range(4):
            yield BLOCK

    wire.go_dead()
    with pytest.raises(aiohttp.ClientConnectionError, match="dialled again"):
        # Not repeated on the new line, where the body would lack what went into the old one.
        await fetch(hub, "/up", "PUT", data=pieces())
    assert wire.calls > 1


async def test_the_hub_notices_a_dead_line(net):
    hub, port = await net.hub(keepalive_s=0.3)
    wire, port = await net.wire(port)
    dialer = await net.gateway(hub, port)
    await eventually(lambda: dialer.connected)
    wire.go_dead()
    await eventually(lambda: not hub.is_connected("gw"))
    with pytest.raises(GatewayAway, match="gw is not connected"):
        await fetch(hub, "/peer")


async def test_a_renewal_loses_no_request(net, site):
    hub, wire = await connected(net, site, renew_s=1)
    across = asyncio.create_task(fetch(hub, "/wait"))
    await eventually(lambda: site.waiting)
    while wire.calls < 3:
        assert await fetch(hub, "/peer")
    site.release.set()
    assert await across == b"released"


async def test_no_request_keeps_a_line_beyond_its_time(net, site):
    assert Timing().renew_s + Timing().overlap_s < 48 * 3600
    hub, _ = await connected(net, site, renew_s=0.5, overlap_s=0.1)
    with pytest.raises(aiohttp.ClientConnectionError):
        await fetch(hub, "/wait")


def test_retries_double_up_to_a_limit_and_are_scattered():
    runs = [list(itertools.islice(retry_delays(1, 60), 9)) for _ in range(50)]
    for ceiling, delays in zip(
        [1, 2, 4, 8, 16, 32, 60, 60, 60], zip(*runs, strict=True), strict=True
    ):
        assert ceiling / 2 <= min(delays) < max(delays) <= ceiling


async def test_each_gateway_is_known_by_its_certificate_alone(net):
    hub, port = await net.hub()

    for name in "a", "b":

        async def answer(_, name=name):
            return web.Response(text=name)

        identity = make_identity("the same name")
        hub.pin(name, [identity.certificate])
        await net.dial(port, identity, [web.get("/", answer)])
        await hub.connected(name)
    assert [await fetch(hub, "/", name=name) for name in "ab"] == [b"a", b"b"]
    with pytest.raises(ValueError, match="share a certificate"):
        hub.pin("a", [identity.certificate])
    hub.pin("b", [])
    await eventually(lambda: not hub.is_connected("b"))
    assert hub.is_connected("a") and not hub.knows(identity.der)


async def test_the_hub_refuses_a_stranger_whatever_its_tls_context_admits(net, caplog):
    hub, _ = await net.hub()
    port = await net.listen(hub, server_context([net.gwa], admit=bool))
    dialer = await net.dial(port, make_identity("stranger"))
    await eventually(lambda: "answered 403" in caplog.text)
    assert not dialer.connected


async def test_the_gateway_talks_to_the_pinned_gwa_only(net, caplog):
    hub, _ = await net.hub()
    port = await net.listen(hub, server_context([make_identity("gwa")], admit=bool))
    wire, port = await net.wire(port)
    await net.gateway(hub, port)
    await eventually(lambda: wire.calls > 3)
    assert caplog.text.count("does not show the pinned certificate") == 1
    assert not hub.is_connected("gw")


async def test_on_demand_it_dials_when_woken_and_hangs_up_despite_a_long_poll(net, site):
    hub, port = await net.hub()
    wire, port = await net.wire(port)
    dialer = await net.gateway(hub, port, site.routes, on_demand=True, stay_s=0.5)
    for yardstick in "ab":
        calls = wire.calls
        # In the time that another gateway takes to dial in, this one does not.
        await net.gateway(hub, wire.port, name=yardstick)
        await hub.connected(yardstick)
        assert wire.calls == calls
        await eventually(lambda: dialer.wake() or dialer.connected)
        with pytest.raises(aiohttp.ClientConnectionError):
            await fetch(hub, "/wait")


async def test_on_demand_it_also_calls_by_itself(net):
    hub, port = await net.hub()
    dialer = await net.gateway(hub, port, on_demand=True, call_every_s=0.1)
    await eventually(lambda: dialer.connected)


async def foreign_gwa(net, site, talk):
    """A GWA written from the manual, on another WebSocket library."""
    from websockets.asyncio.server import serve

    result = asyncio.get_running_loop().create_future()

    async def handle(socket):
        outcome = await talk(socket)
        if not result.done():
            result.set_result(outcome)

    context = server_context([net.gwa], admit=bool)
    server = await net.enter_async_context(
        serve(handle, "127.0.0.1", 0, ssl=context, subprotocols=["smgw.v1"], close_timeout=0.1)
    )
    await net.dial(server.sockets[0].getsockname()[1], make_identity("gw"), site.routes)
    return await result


def frame(kind, stream, payload=b""):
    return struct.pack(">BI", kind, stream) + payload


async def test_another_websocket_library_can_be_the_gwa(net, site):
    async def talk(socket):
        await socket.send(frame(1, 7))
        await socket.send(
            frame(2, 7, b"GET /peer HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n")
        )
        answer = b""
        while (message := await socket.recv()) != frame(4, 7):
            answer += message.removeprefix(frame(2, 7))
        return answer

    answer = await foreign_gwa(net, site, talk)
    assert answer.startswith(b"HTTP/1.1 200 OK") and answer.endswith(b"\r\n\r\n" + net.gwa.der)


UPLOAD = frame(2, 1, b"PUT /up HTTP/1.1\r\nHost: x\r\nContent-Length: 99999999\r\n\r\n")
VIOLATIONS = {
    "not binary": ["text"],
    "cut short": [b"\x01"],
    "unknown kind": [frame(9, 1)],
    "never opened": [frame(2, 1, b"x")],
    "may not be opened": [frame(1, 1), frame(1, 1)],
    "streams were opened": [frame(1, 1 + n) for n in range(MAX_STREAMS + 1)],
    "CREDIT frame has 1 bytes": [frame(1, 1), frame(3, 1, b"x")],
    "more credit than it used": [frame(1, 1), frame(3, 1, b"\0\0\0\1")],
    "more than its credit": [frame(1, 1), UPLOAD, *[frame(2, 1, bytes(WINDOW // 16))] * 64],
    "exceeds limit": [frame(1, 1), frame(2, 1, bytes(20_000))],
}


@pytest.mark.parametrize("cause", VIOLATIONS)
async def test_a_breach_of_the_protocol_ends_the_line(net, site, caplog, cause):
    caplog.set_level("INFO", "wan")

    async def talk(socket):
        for message in VIOLATIONS[cause]:
            await socket.send(message)
        await socket.wait_closed()

    await foreign_gwa(net, site, talk)
    await eventually(lambda: cause in caplog.text)
