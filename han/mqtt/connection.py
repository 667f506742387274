"""One client's conversation, a packet at a time and in the order sent."""

import asyncio
import functools
import logging
import time
from collections.abc import Callable
from typing import Any

from amqtt.mqtt import packet
from amqtt.mqtt.connack import CONNECTION_ACCEPTED, NOT_AUTHORIZED, ConnackPacket
from amqtt.mqtt.pingresp import PingRespPacket
from amqtt.mqtt.puback import PubackPacket
from amqtt.mqtt.pubcomp import PubcompPacket
from amqtt.mqtt.pubrec import PubrecPacket
from amqtt.mqtt.suback import SubackPacket
from amqtt.mqtt.unsuback import UnsubackPacket

from han.mqtt.access import may_publish
from han.mqtt.broker import MAX_FILTERS, REFUSED, ConnectRefused, Session
from han.mqtt.gate import Frame, Gate, Violation, version_refusal
from han.mqtt.hub import Attachment, Hub
from han.mqtt.outbox import Outbox
from han.mqtt.wires import Wire
from han.principal import Principal
from profiles.strict_json import quoted

CONNECT_DEADLINE_S = 10.0
# MQTT-3.1.2-24
KEEP_ALIVE_FACTOR = 1.5
MAX_UNSENT_BYTES = 512 * 1024
# Each SUBSCRIBE repeats all open notices. The next one waits this many times as long as that took.
_REST_FACTOR = 9

logger = logging.getLogger(__name__)


class _Ended(Exception):
    """Its text is the cause."""


class Connection:
    def __init__(
        self,
        hub: Hub,
        wire: Wire,
        who: Principal | None,
        on_change: Callable[[Principal, str], None],
    ) -> None:
        """`on_change` is called with the cause when the session begins and when it has ended."""
        self.who = who
        self.attachment: Attachment | None = None
        self.closed = False
        self._hub = hub
        self._host = hub.host
        self._wire = wire
        self._on_change = on_change
        self._gate = Gate()
        self._loop = asyncio.get_running_loop()
        self._patience_s: float | None = CONNECT_DEADLINE_S
        self.last_heard = self._rested_at = self._loop.time()

    async def run(self) -> None:
        cause = "the gateway failed to handle a packet"
        try:
            attachment = await self._connect(await self._next_frame())
            while True:
                frame = await self._next_frame()
                self._host.seen(attachment.session.who)
                await self._handle(attachment, frame)
        except _Ended as ending:
            cause = str(ending)
        except Violation as violation:
            cause = f"the client {violation}"
            if self.who:
                self._host.denied(self.who, str(violation))
        except Exception:
            logger.exception("Dropped the MQTT connection of %s", self.who)
        finally:
            self.close(cause)

    def close(self, cause: str | None) -> None:
        """Without a cause, the host is not told."""
        if not self.closed:
            self.closed = True
            self._wire.close()
            if self.attachment:
                self._hub.detach(self.attachment)
                if cause:
                    self._on_change(self.attachment.session.who, cause)

    async def _next_frame(self) -> Frame:
        if frame := self._gate.next_frame():
            # A client that sends many packets at once does not get the process to itself.
            await asyncio.sleep(0)
        else:
            try:
                async with asyncio.timeout(self._patience_s):
                    while not frame and (data := await self._wire.read()):
                        self._gate.feed(data)
                        frame = self._gate.next_frame()
            except TimeoutError:
                raise _Ended("the MQTT keep-alive ran out") from None
        if self.closed or not frame:
            raise _Ended("the connection was lost")
        self.last_heard = self._loop.time()
        return frame

    async def _connect(self, frame: Frame) -> Attachment:
        if frame.packet_type != packet.CONNECT:
            raise Violation("did not begin with CONNECT")
        try:
            if refusal := version_refusal(frame):
                raise ConnectRefused(refusal)
            if self.who is None:
                raise ConnectRefused(ConnackPacket.build(0, NOT_AUTHORIZED).to_bytes())
            request = await self._hub.broker.read_connect(frame)
        except ConnectRefused as refused:
            self._wire.write(refused.answer)
            raise _Ended("CONNECT was refused") from None

        session = Session(self.who, request)
        if replaced := self._hub.connection_under(session.key):
            # The device has not gone away, so the host hears only of the new connection.
            replaced.close(None)
        outbox = Outbox(self._wire, functools.partial(self._host.may_read, self.who))
        attachment = self.attachment = Attachment(session, outbox, self.close)
        resumed = self._hub.attach(attachment)
        self._patience_s = request.keep_alive * KEEP_ALIVE_FACTOR or None
        self._reply(ConnackPacket.build(int(resumed), CONNECTION_ACCEPTED))
        self._on_change(self.who, "the client connected")
        self._host.seen(self.who)
        # No will is ever sent. Many clients set one by habit; only one in our topics is an offence.
        will_topic = request.will_topic or ""
        if will_topic.startswith(("cls/", "meters/")):
            self._host.denied(self.who, f"may not leave a will on {quoted(will_topic)}")
        if resumed:
            self._hub.catch_up(attachment, dict(attachment.session.filters))
        return attachment

    async def _handle(self, attachment: Attachment, frame: Frame) -> None:
        request = await frame.decode()
        match frame.packet_type:
            case packet.PUBACK:
                attachment.outbox.acknowledge(request.packet_id)
            case packet.PUBLISH:
                await self._take_publish(attachment.session.who, request)
            case packet.PUBREL:
                self._reply(PubcompPacket.build(request.packet_id))
            case packet.SUBSCRIBE:
                await self._subscribe(attachment, request)
            case packet.UNSUBSCRIBE:
                for topic_filter in request.payload.topics:
                    self._hub.broker.unsubscribe(attachment.session, topic_filter)
                self._reply(UnsubackPacket.build(request.variable_header.packet_id))
            case packet.PINGREQ:
                self._reply(PingRespPacket.build())
            case packet.DISCONNECT:
                raise _Ended("the client disconnected")
            case _:
                raise Violation("sent a second CONNECT")

    async def _take_publish(self, who: Principal, request: Any) -> None:
        if may_publish(who, request.topic_name):
            await self._host.ack_received(who, request.data)
        else:
            # Acknowledged and dropped: after a closed connection, clients send it again for ever.
            self._host.denied(who, f"may not publish to {quoted(request.topic_name)}")
        # QoS 2 needs no memory of packet ids, because the same ack twice is recorded once.
        if request.qos:
            answer = PubackPacket if request.qos == 1 else PubrecPacket
            self._reply(answer.build(request.packet_id))

    async def _subscribe(self, attachment: Attachment, request: Any) -> None:
        wishes: list[tuple[str, int]] = request.payload.topics
        if not 1 <= len(wishes) <= MAX_FILTERS or any(qos > 2 for _, qos in wishes):
            raise Violation(f"sent a SUBSCRIBE without 1 to {MAX_FILTERS} valid filters")
        if (rest_s := self._rested_at - self._loop.time()) > 0:
            await asyncio.sleep(rest_s)
            if self.closed:
                return
        started = time.thread_time()
        codes = await self._hub.subscribe(attachment.session, wishes)
        self._reply(SubackPacket.build(request.variable_header.packet_id, codes))
        granted = {
            topic_filter: code
            for (topic_filter, _), code in zip(wishes, codes, strict=True)
            if code != REFUSED
        }
        if granted:
            self._hub.catch_up(attachment, granted)
        self._rested_at = self._loop.time() + (time.thread_time() - started) * _REST_FACTOR

    def _reply(self, answer: Any) -> None:
        if self._wire.unsent_bytes() > MAX_UNSENT_BYTES:
            raise _Ended("the client does not take its messages")
        self._wire.write(answer.to_bytes())
