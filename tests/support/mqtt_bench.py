"""The MQTT service on a TLS port and a WebSocket, with a host that only takes notes."""

import asyncio
import contextlib
import ssl
import struct

import paho.mqtt.client as paho
from aiohttp import web

from han.mqtt.service import MqttService
from han.principal import Principal, Role
from profiles.refusal import Refusal
from tests.support.tls import party, run, stdlib_client
from tests.support.waiting import PATIENCE_S, eventually

WALLBOX = Principal(Role.DEVICE, "wallbox")
HEAT_PUMP = Principal(Role.DEVICE, "heat-pump")
# A user who happens to have a device's name.
NAMESAKE = Principal(Role.CONSUMER, "wallbox")
IDENTITIES = {"wallbox": WALLBOX, "heat-pump": HEAT_PUMP, "namesake": NAMESAKE, "stranger": None}


class Host:
    def __init__(self, identities):
        self.identities = identities
        self.readable = {
            WALLBOX: {"meters/garage"},
            HEAT_PUMP: {"meters/cellar"},
            NAMESAKE: {"meters/cellar", "cls/heat-pump/tariff"},
        }
        self.unanswered = []
        self.acks = []
        self.signs_of_life = []
        self.counts = []
        self.denials = []
        self.may_finish_ack = asyncio.Event()
        self.may_finish_ack.set()

    async def identify(self, certificate):
        return self.identities[certificate]

    def may_read(self, who, topic):
        own = who.role is Role.DEVICE and topic.startswith(f"cls/{who.name}/")
        return own or topic in self.readable[who]

    def subscribed(self, who, wants, send):
        for message in self.unanswered:
            if wants(message.topic):
                send(message)

    async def ack_received(self, who, payload):
        self.acks.append((who, payload))
        await self.may_finish_ack.wait()

    def seen(self, who):
        self.signs_of_life.append(who)

    def connections_changed(self, who, count, cause):
        self.counts.append((who, count, cause))

    def denied(self, who, reason):
        self.denials.append((who, reason))


class Paho:
    """A paho client on its own thread that keeps what it hears."""

    def __init__(self, client):
        self.client = client
        self.messages, self.connacks, self.subacks, self.published = [], [], [], []
        self.lost = False
        client.on_message = lambda _, __, message: self.messages.append(message)
        client.on_connect = lambda _, __, flags, code, ___: self.connacks.append((flags, code))
        client.on_subscribe = lambda _, __, ___, codes, ____: self.subacks.append(codes)
        client.on_publish = lambda _, __, mid, *___: self.published.append(mid)
        client.on_disconnect = lambda *_: setattr(self, "lost", True)

    @property
    def heard(self):
        return [(message.topic, message.payload) for message in self.messages]

    async def subscribe(self, *filters, qos=1):
        before = len(self.subacks)
        self.client.subscribe([(topic_filter, qos) for topic_filter in filters])
        await eventually(lambda: len(self.subacks) > before)
        return [code.value for code in self.subacks[-1]]

    async def publish(self, topic, payload, qos=1, retain=False):
        sent = self.client.publish(topic, payload, qos, retain)
        await eventually(lambda: sent.mid in self.published)

    async def settle(self):
        """A round trip: whatever was sent to this client before has now arrived."""
        answered = []
        self.client.on_unsubscribe = lambda *_: answered.append(True)
        self.client.unsubscribe("nothing")
        await eventually(lambda: answered)

    async def leave(self):
        self.client.disconnect()
        await asyncio.to_thread(self.client.loop_stop)


def packet(first_byte, body=b""):
    length, encoded = len(body), b""
    while length > 0x7F:
        encoded += bytes([length & 0x7F | 0x80])
        length >>= 7
    return bytes([first_byte]) + encoded + bytes([length]) + body


def text(value):
    return struct.pack("!H", len(value)) + value.encode()


def connect_packet(client_id="raw", keep_alive=0, flags=0x02, tail=b""):
    header = text("MQTT") + struct.pack("!BBH", 4, flags, keep_alive)
    return packet(0x10, header + text(client_id) + tail)


def subscribe_packet(topic_filter, qos=1):
    return packet(0x82, b"\x00\x01" + text(topic_filter) + bytes([qos]))


async def until_closed(reader):
    received = b""
    with contextlib.suppress(ConnectionError, ssl.SSLError):
        async with asyncio.timeout(PATIENCE_S):
            while data := await reader.read(65536):
                received += data
    return received


class Bench:
    def __init__(self, folder):
        self.server = party(folder, "gateway")
        self.parties = {name: party(folder, name) for name in IDENTITIES}
        self.host = Host({self.parties[name].der: who for name, who in IDENTITIES.items()})
        self.service = MqttService(self.host)
        self._cleanup = contextlib.AsyncExitStack()

    async def __aenter__(self):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.server.certificate, self.server.key)
        context.verify_mode = ssl.CERT_OPTIONAL
        for client in self.parties.values():
            context.load_verify_locations(client.certificate)
        await self.service.start()
        loop = asyncio.get_running_loop()
        server = await loop.create_server(self.service.protocol, "127.0.0.1", 0, ssl=context)
        self.port = server.sockets[0].getsockname()[1]
        app = web.Application()
        app.router.add_get("/mqtt", self._websocket)
        runner = web.AppRunner(app, handler_cancellation=True)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=context).start()
        self.https_port = runner.addresses[0][1]
        self._cleanup.push_async_callback(runner.cleanup)
        self._cleanup.push_async_callback(self.service.stop)
        self._cleanup.callback(server.close)
        return self

    async def __aexit__(self, *_):
        await self._cleanup.aclose()

    async def _websocket(self, request):
        certificate = request.get_extra_info("ssl_object").getpeercert(True)
        try:
            return await self.service.websocket(request, await self.host.identify(certificate))
        except Refusal as refusal:
            return web.Response(status=refusal.status, body=refusal.problem())

    def client_context(self, name):
        return stdlib_client(self.server.certificate, self.parties.get(name))

    async def paho(self, name, client_id="", will=None, **options):
        client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False, **options
        )
        client.tls_set_context(self.client_context(name))
        if will:
            client.will_set(*will, qos=1, retain=True)
        wrapper = Paho(client)
        port = self.https_port if options.get("transport") == "websockets" else self.port
        await asyncio.to_thread(client.connect, "127.0.0.1", port)
        client.loop_start()
        self._cleanup.push_async_callback(wrapper.leave)
        await eventually(lambda: wrapper.connacks)
        return wrapper

    async def raw(self, name, data=b""):
        """For what no well-behaved client would do."""
        reader, writer = await asyncio.open_connection(
            "127.0.0.1", self.port, ssl=self.client_context(name)
        )
        self._cleanup.callback(lambda: writer.transport.abort())
        writer.write(data)
        return reader, writer

    async def mosquitto(self, program, name, *arguments):
        """Exit code and output."""
        own = self.parties[name]
        return await run(
            *(program, "-h", "127.0.0.1", "-p", self.port, "--cafile", self.server.certificate),
            *("--cert", own.certificate, "--key", own.key, *arguments),
        )
