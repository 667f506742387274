"""The link over real TLS and WebSockets, with `ssl`, `websockets` and openssl at the far end."""

import asyncio
import contextlib
import json
import ssl
from itertools import pairwise

import pytest
import websockets
from cryptography import x509
from cryptography.hazmat.primitives import hashes

from audit.schema.record_pb2 import DEVICE_RESULT
from han.links.eebus.link import EebusLink
from han.links.eebus.net.node import Node, ski_of
from han.links.eebus.net.partner import parse_address
from han.links.eebus.ship.encoding import decode, encode_data
from han.links.eebus.ship.identity import NodeInfo
from han.links.eebus.usecases.plant import Plant
from han.links.link import Order
from profiles.mapping import from_json
from profiles.schema.profile_pb2 import CONSUMPTION, PRODUCTION
from profiles.schema.setup_pb2 import Device
from profiles.times import SECOND
from smgw.eebus_node import ShipTls, simulated_system
from smgw.tls.certificates import Identity, load_identity, make_identity, save_identity
from tests.support.eebus import (
    CLOSE,
    CONFIRM,
    EPOCH,
    FROM_CLIENT,
    FROM_SERVER,
    HELLO,
    INIT,
    PENDING,
    Clock,
    Recorder,
    datagram,
)
from tests.support.ports import spare_port
from tests.support.tls import party, run
from tests.support.waiting import eventually

MANDATORY_SUITE = "ECDHE-ECDSA-AES128-SHA256"
DISCOVERY = "nodeManagementDetailedDiscoveryData"


class Host(Recorder):
    def now(self):
        return EPOCH * SECOND

    def answers(self, order):
        return [rest for answered, *rest in self.of("answered") if answered is order]

    def has(self, name, words):
        return eventually(lambda: any(words in cause for (cause,) in self.of(name)))


class Rig:
    """The gateway's node. Its links' protocol timers move only when a test moves them."""

    def __init__(self, folder, stack):
        self.device = party(folder, "device")
        self.device_ski = ski_of(self.device.der)
        self.denied = []
        self.clock = Clock()
        self.stack = stack
        identity = make_identity("gateway")
        self.ski = ski_of(identity.der)
        self.node = Node(
            NodeInfo(self.ski),
            ShipTls(identity),
            ["127.0.0.1"],
            mdns=False,
            denied=self.denied.append,
        )
        stack.push_async_callback(self.node.close)

    async def link(self, port=None, ski=None, **settings):
        eebus = {"ski": (ski or self.device_ski).hex()}
        eebus |= {"address": f"127.0.0.1:{port}"} if port else {}
        host = Host()
        device = from_json(Device, {"link": {"eebus": eebus}, **settings})
        link = EebusLink(self.node, device, host, self.clock)
        for direction in CONSUMPTION, PRODUCTION:
            link.drive(Order(direction, None))
        self.running = asyncio.create_task(link.run())
        self.stack.push_async_callback(self._stop, self.running)
        await eventually(lambda: self.node.port and (ski or self.device_ski) in self.node.trusted)
        return link, host

    async def _stop(self, task):
        task.cancel()
        await asyncio.sleep(0)
        self.clock.advance(1)
        with contextlib.suppress(asyncio.CancelledError):
            await task

    def context(self, protocol, who=None):
        who = who or self.device
        context = ssl.SSLContext(protocol)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        context.set_ciphers(MANDATORY_SUITE)
        context.load_cert_chain(who.certificate, who.key)
        return context

    async def dial(self, frames=(), who=None, subprotocols=("ship",)):
        socket = await websockets.connect(
            f"wss://127.0.0.1:{self.node.port}/ship/",
            ssl=self.context(ssl.PROTOCOL_TLS_CLIENT, who),
            subprotocols=subprotocols,
            proxy=None,
            close_timeout=0.1,
        )
        self.stack.push_async_callback(socket.close)
        for frame in frames:
            await socket.send(frame)
        return socket

    async def serve(self, handler, **options):
        options = {"subprotocols": ["ship"], "close_timeout": 0.1} | options
        context = self.context(ssl.PROTOCOL_TLS_SERVER)
        server = websockets.serve(handler, "127.0.0.1", 0, ssl=context, **options)
        return (await self.stack.enter_async_context(server)).sockets[0].getsockname()[1]

    def simulate(self, **options):
        return simulated_system(self.ski, **{"identity": self.device.identity} | options)


@pytest.fixture
async def rig(tmp_path):
    async with contextlib.AsyncExitStack() as stack:
        yield Rig(tmp_path, stack)


async def rest_of(socket):
    frames = []
    with contextlib.suppress(websockets.ConnectionClosed):
        async for frame in socket:
            frames.append(frame)
    return frames


async def handshake(socket, count):
    """Checks that SPINE follows, and returns the frames before it."""
    frames = [await socket.recv() for _ in range(count + 1)]
    assert DISCOVERY.encode() in frames[-1]
    return frames[:-1]


async def test_the_gateway_dials_with_the_mandatory_suite_and_closes_in_good_order(rig):
    seen = asyncio.Queue()

    async def device(socket):
        for frame in FROM_SERVER:
            await socket.send(frame)
        suite = socket.transport.get_extra_info("cipher")[0]
        seen.put_nowait((socket.request.path, suite, await handshake(socket, 7)))
        seen.put_nowait(await socket.recv())
        await socket.send(CONFIRM)
        await socket.wait_closed()
        seen.put_nowait(socket.close_code)

    link, _ = await rig.link(await rig.serve(device))
    access = FROM_CLIENT[-1].replace(b"pump", rig.node.info.ship_id.encode())
    assert await seen.get() == ("/ship/", MANDATORY_SUITE, [*FROM_CLIENT[:-1], access])
    assert link.describe()["ship_id"] == "pump"
    rig.running.cancel()
    assert [await seen.get(), await seen.get()] == [CLOSE, 1000]


async def test_the_device_dials_and_its_close_is_confirmed(rig):
    link, host = await rig.link()
    socket = await rig.dial(FROM_CLIENT)
    assert (await handshake(socket, 6))[:5] == FROM_SERVER[:5]
    await (await socket.ping())
    await socket.send(CLOSE)
    assert await rest_of(socket) == [CONFIRM]
    assert not link.describe()["connected"]
    await handshake(await rig.dial(FROM_CLIENT), 6)
    rig.clock.advance(5)
    await host.has("forgot", "the connection was made anew")
    assert not host.of("fault") + host.of("lost")


def with_claimed_ski(who, claimed):
    certificate = who.identity.certificate
    builder = x509.CertificateBuilder(
        certificate.issuer,
        certificate.subject,
        certificate.public_key(),
        1,
        certificate.not_valid_before_utc,
        certificate.not_valid_after_utc,
    ).add_extension(x509.SubjectKeyIdentifier(claimed), critical=False)
    forged = Identity(builder.sign(who.identity.key, hashes.SHA256()), who.identity.key)
    save_identity(forged, who.certificate, who.key)
    return who


async def test_an_unknown_ski_gets_no_data_even_if_its_certificate_claims_a_known_one(
    rig, tmp_path
):
    await rig.link()
    stranger = with_claimed_ski(party(tmp_path, "stranger"), rig.device_ski)
    with pytest.raises((ssl.SSLError, ConnectionError)):
        await rig.dial([INIT], stranger)
    assert rig.denied == [load_identity(stranger.certificate, stranger.key).der]


async def test_a_device_with_another_ski_than_configured_is_named_and_gets_no_data(rig):
    requests = []
    port = await rig.serve(rest_of, process_request=lambda _, request: requests.append(request))
    _, host = await rig.link(port, ski=b"\7" * 20)
    await host.has("fault", f"has the SKI {rig.device_ski.hex()}, not the configured one")
    assert not requests


async def test_a_redirect_is_not_followed(rig):
    paths = []

    def redirect(socket, request):
        paths.append(request.path)
        response = socket.respond(302, "")
        response.headers["Location"] = "/elsewhere"
        return response

    link, _ = await rig.link(await rig.serve(rest_of, process_request=redirect))
    await eventually(lambda: "with HTTP 302" in link.describe()["problem"])
    assert set(paths) == {"/ship/"}


async def test_the_subprotocol_is_required_in_both_directions(rig):
    link, _ = await rig.link(await rig.serve(rest_of, subprotocols=None))
    await eventually(lambda: "does not speak the WebSocket protocol" in link.describe()["problem"])
    with pytest.raises(websockets.InvalidStatus, match="400"):
        await rig.dial(subprotocols=None)


async def test_bad_input_ends_that_connection_only_with_its_cause(rig):
    simulator = await rig.stack.enter_async_context(simulated_system(rig.ski))
    neighbour, its_host = await rig.link(simulator.node.port, simulator.node.info.ski)
    _, host = await rig.link()
    for frames, cause in [
        ([INIT, "text"], "text, not binary"),
        ([INIT, HELLO, HELLO], "out of order"),
        ([*FROM_CLIENT, b"\2{"], "not JSON"),
        ([*FROM_CLIENT, encode_data("ee1.0", {"datagram": {}})], "lacks a valid addressSource"),
        ([*FROM_CLIENT, b"\2" + bytes(300_000)], "larger than 262,144 bytes"),
    ]:
        with contextlib.suppress(websockets.ConnectionClosed):
            await rest_of(await rig.dial(frames))
        await host.has("fault", cause)
    neighbour.drive(order := Order(CONSUMPTION, 4200))
    await eventually(lambda: its_host.answers(order))
    assert not its_host.of("fault")


async def test_a_peer_that_asks_without_reading_is_dropped(rig):
    _, host = await rig.link()
    socket = await rig.dial(FROM_CLIENT)
    socket.transport.pause_reading()
    question = encode_data("ee1.0", datagram("read", {DISCOVERY: {}}))
    with contextlib.suppress(websockets.ConnectionClosed):
        for _ in range(20_000):
            await socket.send(question)
            await asyncio.sleep(0)
            if host.of("fault"):
                break
    await host.has("fault", "asks without reading the answers")
    socket.transport.abort()


async def test_a_device_that_does_not_trust_us_yet_says_so(rig):
    link, host = await rig.link()
    socket = await rig.dial([INIT, PENDING])
    await eventually(lambda: "waits for its user to trust" in link.describe()["problem"])
    await socket.close(4452, "Node rejected by application")
    await host.has("fault", "does not trust our SKI")


async def test_a_second_connection_replaces_the_first_and_is_discovered_anew(rig):
    link, host = await rig.link()
    old = await rig.dial(FROM_CLIENT)
    await handshake(old, 6)
    new = await rig.dial(FROM_CLIENT)
    for _ in range(6):
        await new.recv()
    rig.clock.advance(3)
    assert await old.recv() == CLOSE
    rig.clock.advance(1)
    assert DISCOVERY in json.dumps(decode(await new.recv())[2])
    assert link.describe()["connected"]
    assert not host.of("fault") + host.of("lost")


async def test_orders_are_answered_and_the_state_is_sent_again_after_a_reconnection(rig):
    async with rig.simulate(port=(port := spare_port())) as simulator:
        link, host = await rig.link(port, rated_power_w=11_000)
        link.drive(full := Order(CONSUMPTION, 11_000))
        note = "sent as inactive: equal to rated_power_w"
        assert await eventually(lambda: host.answers(full)) == [[True, DEVICE_RESULT, None, note]]
        link.drive(above := Order(PRODUCTION, 15_000))
        assert await eventually(lambda: host.answers(above)) == [[True, DEVICE_RESULT, 15_000, ""]]
        link.drive(order := Order(CONSUMPTION, 4200, host.now() + 600 * SECOND, "p1", 1))
        assert await eventually(lambda: host.answers(order)) == [[True, DEVICE_RESULT, 4200, ""]]
        assert simulator.plant.limits()[0]["timePeriod"]["endTime"].startswith(("PT10M", "PT9M"))
    await eventually(lambda: "connection refused" in link.describe().get("problem", ""))
    assert not host.of("lost")
    rig.clock.advance(4)
    assert host.of("lost") == [
        (f"cannot connect to wss://127.0.0.1:{port}/ship/: connection refused",)
    ]

    plant = Plant(Clock())
    plant.refusal = "defrosting"
    async with rig.simulate(port=port, plant=plant):
        await eventually(lambda: len(host.answers(order)) == 2)
    assert host.answers(order)[1] == [False, DEVICE_RESULT, 4200, "error 7 (rejected): defrosting"]


@pytest.mark.parametrize("curves", ["secp256r1", "brainpoolP256r1:secp256r1"])
async def test_openssl_gets_in_on_either_curve_and_sees_no_record_above_1024_bytes(
    rig, tmp_path, curves
):
    who = party(tmp_path, "openssl", curves.split(":")[0])
    await rig.link(ski=ski_of(who.der))
    upgrade = (
        b"GET /ship/ HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
        b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"
        b"Sec-WebSocket-Protocol: ship\r\n\r\n"
    )
    frames = [*FROM_CLIENT, encode_data("ee1.0", datagram("read", {DISCOVERY: {}})), CLOSE]
    masked = [
        b"\x82" + (bytes([128 + len(f)]) if len(f) < 126 else b"\xfe" + len(f).to_bytes(2))
        + bytes(4) + f
        for f in frames
    ]  # fmt: skip
    _, output = await run(
        *("openssl", "s_client", "-connect", f"127.0.0.1:{rig.node.port}", "-tls1_2", "-ign_eof"),
        *("-cipher", "ECDHE-ECDSA-AES128-GCM-SHA256", "-curves", curves),
        *("-cert", who.certificate, "-key", who.key, "-msg", "-msgfile", tmp_path / "records"),
        stdin=upgrade + b"".join(masked),
    )
    assert "GridGuard" in output
    lines = (tmp_path / "records").read_text().splitlines()
    headers = [after.split() for line, after in pairwise(lines) if line.startswith("<<<")]
    sizes = [int("".join(header[3:]), 16) for header in headers if header[:3] == ["17", "03", "03"]]
    # GCM adds a nonce and a tag.
    assert max(sizes) == 1024 + 24


@pytest.mark.parametrize(
    ("address", "url"),
    [
        ("192.168.1.7:4712", "wss://192.168.1.7:4712/ship/"),
        ("heat-pump.local.:1", "wss://heat-pump.local.:1/ship/"),
        ("[fe80::1%eth1]:4712", "wss://[fe80::1%eth1]:4712/ship/"),
    ],
)
def test_an_address_becomes_a_url(address, url):
    assert parse_address(address) == url


@pytest.mark.parametrize(
    "address",
    ["", "pump", "pump:0", "pump:65536", "a@b:1", "wss://a:1", "a:1/x", "[:::]:1", "a:1\n"],
)
def test_what_is_no_address(address):
    with pytest.raises(ValueError, match="must be host:port"):
        parse_address(address)
