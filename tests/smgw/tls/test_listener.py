import asyncio
import contextlib
import gc
import random
import socket
import ssl

import aiohttp
import pytest

from smgw.tls import listener as limits
from smgw.tls.context import client_context, server_context
from smgw.tls.listener import TlsListener
from smgw.tls.transport import Timeouts, TlsConnection
from tests.support.ports import spare_port
from tests.support.tls import stdlib_client
from tests.support.waiting import eventually


@pytest.fixture
async def connect(keys):
    """Opens streams, with the standard library's TLS unless `own` is False."""
    writers, contexts = [], {False: None}

    async def open_streams(listener, own=keys.device, source="127.0.0.1"):
        if (name := own and own.der) not in contexts:
            contexts[name] = stdlib_client(keys.bundle, own)
        streams = await asyncio.open_connection(
            "127.0.0.1", listener.port, ssl=contexts[name], local_addr=(source, 0)
        )
        writers.append(streams[1])
        return streams

    yield open_streams
    for writer in writers:
        with contextlib.suppress(AttributeError):  # Python 3.11 cannot abort twice
            writer.transport.abort()


async def echoes(streams):
    reader, writer = streams
    writer.write(b"ping")
    try:
        return await reader.read(4) == b"ping"
    except OSError:
        return False


async def ends(streams):
    async with asyncio.timeout(30):
        with contextlib.suppress(OSError):
            await streams[0].read()
    return streams[0].at_eof() or streams[0].exception() is not None


class Recorder(asyncio.Protocol):
    """Its own factory, for one connection."""

    transport = None
    lost = False

    def __call__(self):
        return self

    def connection_made(self, transport):
        self.transport = transport

    def connection_lost(self, exc):
        self.lost = exc or True


class ByHand:
    """A client whose every flight the test sends itself."""

    def __init__(self, keys, streams, version=ssl.TLSVersion.TLSv1_2):
        self.reader, self.writer = streams
        self.incoming, self.outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self.tls = stdlib_client(keys.bundle, keys.device, version).wrap_bio(
            self.incoming, self.outgoing, server_hostname="127.0.0.1"
        )

    async def next_flight(self):
        """None once the handshake is complete."""
        while True:
            try:
                return self.tls.do_handshake()
            except ssl.SSLWantReadError:
                if flight := self.outgoing.read():
                    return flight
            data = await self.reader.read(2**16)
            assert data, "the server hung up"
            self.incoming.write(data)


async def test_a_hello_may_come_a_byte_at_a_time_in_many_records(keys, listen, connect):
    client = ByHand(keys, await connect(await listen(), own=False))
    hello = await client.next_flight()
    pieces = [hello[start : start + 7] for start in range(5, len(hello), 7)]
    for byte in b"".join(hello[:3] + len(piece).to_bytes(2) + piece for piece in pieces):
        client.writer.write(bytes([byte]))
        await asyncio.sleep(0)
    client.writer.write(await client.next_flight())
    assert await client.next_flight() is None


async def test_large_bodies_pass_unchanged(keys, listen, web_server):
    listener = await listen(web_server)
    body = random.Random(1).randbytes(2**20)
    ours = client_context([keys.device.identity], admit=lambda der: True)
    for context in stdlib_client(keys.bundle, keys.device), ours:
        async with aiohttp.ClientSession() as session:
            url = f"https://127.0.0.1:{listener.port}/"
            async with session.post(url, data=body, ssl=context) as response:
                assert await response.read() == body


async def test_the_socket_is_tuned_and_shows_the_certificate(keys, listen, connect):
    seen = []
    await connect(await listen(server := Recorder(), on_handshake=seen.append))
    transport = await eventually(lambda: server.transport)
    tcp = transport.get_extra_info("socket")
    assert tcp.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
    assert tcp.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
    assert seen == [transport.get_extra_info("ssl_object").getpeercert(True)] == [keys.device.der]


async def test_showing_a_certificate_is_not_a_handshake_and_can_be_dropped(keys, listen, connect):
    asked, proved = [], []
    context = server_context(keys.identities, admit=lambda der: not asked.append(der))
    listener = await listen(context=context, on_handshake=proved.append)
    client = ByHand(keys, streams := await connect(listener, own=False))
    client.writer.write(await client.next_flight())
    flight = await client.next_flight()
    certificate_ends = 5 + int.from_bytes(flight[3:5])
    client.writer.write(flight[:certificate_ends])
    await eventually(lambda: asked)
    listener.drop(lambda der: der == keys.device.der)
    client.writer.write(flight[certificate_ends:])
    assert await ends(streams)
    assert proved == []


async def test_drop_ends_only_the_matching_connections(keys, listen, connect):
    listener = await listen()
    gone, kept = await connect(listener), await connect(listener, keys.devices["secp384r1"])
    assert await echoes(gone)
    listener.drop(lambda der: der == keys.device.der)
    assert await ends(gone)
    assert await echoes(kept)


async def test_close_ends_everything_and_frees_the_port(keys, listen, connect):
    listener = await listen(server := Recorder(), port=spare_port())
    silent, established = await connect(listener, own=False), await connect(listener)
    await eventually(lambda: server.transport)
    await listener.close()
    assert server.lost
    assert await ends(silent) and await ends(established)
    await listener.start(["127.0.0.1"], listener.port)


async def test_a_stalled_handshake_runs_out(listen, connect):
    streams = await connect(await listen(timeouts=Timeouts(handshake_s=0.05)), own=False)
    streams[1].write(b"\x16\x03\x01\x01")
    assert await ends(streams)


async def test_a_session_runs_out(listen, connect):
    assert Timeouts().session_s <= 48 * 3600
    assert await ends(await connect(await listen(timeouts=Timeouts(session_s=0.05))))


@pytest.mark.parametrize(
    "junk", [b"GET / HTTP/1.1\r\n\r\n", b"\x16\x03\x01\x00\x00" * 4000], ids=["HTTP", "endless"]
)
async def test_what_is_not_tls_is_turned_away_at_once(listen, connect, junk):
    streams = await connect(await listen(timeouts=Timeouts(handshake_s=999)), own=False)
    streams[1].write(junk)
    assert await ends(streams)


@pytest.mark.parametrize("then_close", [False, True])
async def test_a_peer_that_never_reads_is_dropped(listen, connect, then_close):
    listener = await listen(server := Recorder(), timeouts=Timeouts(stall_s=0.05))
    _, writer = await connect(listener)
    writer.transport.pause_reading()
    transport = await eventually(lambda: server.transport)
    transport.write(bytes(2**24))
    if then_close:
        transport.close()
    await eventually(lambda: transport.get_extra_info("socket").fileno() == -1)
    assert then_close or "stopped reading" in str(server.lost)


async def test_a_protocol_that_ignores_flow_control_cannot_fill_the_memory(listen, connect):
    _, writer = await connect(await listen(server := Recorder()))
    writer.transport.pause_reading()
    transport = await eventually(lambda: server.transport)
    for _ in range(512):
        transport.write(bytes(2**16))
        assert transport.get_write_buffer_size() < 5 * 2**20
    assert "too slowly" in str(await eventually(lambda: server.lost))


async def test_the_last_words_arrive_though_the_peer_is_still_sending(listen, connect):
    reader, writer = await connect(await listen(server := Recorder()))
    transport = await eventually(lambda: server.transport)
    transport.pause_reading()
    writer.write(bytes(2**18))
    transport.write(words := random.Random(2).randbytes(6 * 2**20))
    transport.close()
    assert await reader.read() == words


async def test_a_request_sent_with_the_handshake_waits_for_a_paused_protocol(keys, listen, connect):
    class Paused(Recorder):
        received = b""

        def connection_made(self, transport):
            super().connection_made(transport)
            transport.pause_reading()

        def data_received(self, data):
            self.received += data

    streams = await connect(await listen(server := Paused()), own=False)
    client = ByHand(keys, streams, ssl.TLSVersion.TLSv1_3)
    while flight := await client.next_flight():
        client.writer.write(flight)
    client.tls.write(b"early")
    client.writer.write(client.outgoing.read())
    transport = await eventually(lambda: server.transport)
    assert server.received == b""
    transport.resume_reading()
    assert await eventually(lambda: server.received) == b"early"


async def test_stalled_clients_from_the_same_address_lock_nobody_out(keys, listen, connect):
    listener = await listen(require_certificate=False, timeouts=Timeouts(handshake_s=999))
    before = await connect(listener)
    hello = await ByHand(keys, (None, None)).next_flight()
    silent = [await connect(listener, False) for _ in range(limits.MAX_SILENT + 1)]
    stalled = []
    for _ in range(limits.MAX_HANDSHAKES + 1):
        stalled.append(streams := await connect(listener, False))
        streams[1].write(hello)
        await streams[0].read(1)
    anonymous = [await connect(listener, None) for _ in range(limits.MAX_ANONYMOUS + 1)]
    assert await echoes(await connect(listener)) and await echoes(before)
    assert await ends(silent[0]) and await ends(stalled[0]) and await ends(anonymous[0])


async def test_a_flood_cannot_push_out_a_slow_handshake_from_elsewhere(keys, listen, connect):
    listener = await listen(timeouts=Timeouts(handshake_s=999))
    slow = ByHand(keys, await connect(listener, False, source="127.0.0.2"))
    slow.writer.write(hello := await slow.next_flight())
    flight = await slow.next_flight()
    for _ in range(limits.MAX_HANDSHAKES + 1):
        reader, writer = await connect(listener, False)
        writer.write(hello)
        await reader.read(1)
    slow.writer.write(flight)
    assert await slow.next_flight() is None


async def test_a_greedy_device_pushes_out_only_itself(keys, listen, connect):
    listener = await listen(max_connections=4)
    modest = await connect(listener, keys.devices["secp384r1"])
    greedy = []
    for _ in range(6):
        greedy.append(await connect(listener))
        assert await echoes(greedy[-1])
    assert await echoes(modest)
    assert [await echoes(streams) for streams in greedy] == [False] * 3 + [True] * 3


async def test_a_closed_connection_is_freed_without_the_cycle_collector(listen, connect):
    def alive():
        return sum(isinstance(each, TlsConnection) for each in gc.get_objects())

    listener = await listen()
    gc.collect()
    before = alive()
    gc.disable()
    try:
        streams = await connect(listener)
        assert await echoes(streams) and alive() == before + 1
        streams[1].close()
        await eventually(lambda: alive() == before)
    finally:
        gc.enable()


async def test_several_hosts_share_a_port_and_a_busy_one_binds_nothing(keys):
    context = server_context(keys.identities, admit=keys.admit)
    first, second = (TlsListener(context, Recorder) for _ in range(2))
    await first.start(["localhost", "127.0.0.1", "127.0.0.2"], 0)
    for host in "127.0.0.1", "127.0.0.2":
        socket.create_connection((host, first.port)).close()
    with pytest.raises(
        OSError, match=rf"cannot listen on 127\.0\.0\.2 port {first.port}: .*in use"
    ):
        await second.start(["127.0.0.3", "127.0.0.2"], first.port)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.3", first.port))
    await first.close()
