"""Sessions, retained messages, and the way from a topic to the connections that want it."""

from collections.abc import Callable
from dataclasses import dataclass

from han.mqtt import outbox
from han.mqtt.access import may_subscribe
from han.mqtt.broker import REFUSED, GatewayBroker, Session
from han.mqtt.host import Message, MqttHost
from han.mqtt.outbox import Delivery, Outbox
from han.principal import Principal
from profiles.strict_json import quoted

MAX_ABSENT_SESSIONS = 32
# Repeated notices leave room for news. Those that do not fit come with a later subscription.
_REPEAT_BYTES = outbox.MAX_BYTES * 3 // 4


@dataclass(eq=False)
class Attachment:
    """A session while it has a connection."""

    session: Session
    outbox: Outbox
    close: Callable[[str | None], None]


class Hub:
    def __init__(self, host: MqttHost) -> None:
        self.host = host
        self.broker = GatewayBroker()
        self._retained: dict[str, Message] = {}
        self._sessions: dict[str, Session] = {}
        self._attached: dict[str, Attachment] = {}
        # Persistent sessions that have no connection, the longest gone first.
        self._absent: dict[Principal, list[Session]] = {}

    def publish(self, message: Message) -> None:
        if message.retain and message.payload:
            self._retained[message.topic] = message
        elif message.retain:
            self._retained.pop(message.topic, None)
        overfull = []
        for key, qos in self.broker.subscribers(message.topic).items():
            delivery = Delivery(message, min(qos, message.qos))
            if attachment := self._attached.get(key):
                attachment.outbox.put(delivery)
                if attachment.outbox.size > outbox.MAX_BYTES:
                    overfull.append(attachment)
            elif self.host.may_read(self._sessions[key].who, message.topic):
                self._sessions[key].keep_for_return(delivery)
        for attachment in overfull:
            attachment.close("the client does not take its messages")

    def connection_under(self, key: str) -> Attachment | None:
        return self._attached.get(key)

    def attach(self, attachment: Attachment) -> bool:
        """Whether an earlier session was resumed. Its connection must have been closed."""
        requested = attachment.session
        earlier = self._sessions.get(requested.key)
        if earlier:
            self._absent[earlier.who].remove(earlier)
            if requested.amqtt.clean_session:
                self._drop(earlier)
            else:
                attachment.session = earlier
        self._sessions[requested.key] = attachment.session
        self._attached[requested.key] = attachment
        return attachment.session is earlier

    def detach(self, attachment: Attachment) -> None:
        session = attachment.session
        del self._attached[session.key]
        if session.amqtt.clean_session:
            self._drop(session)
            return
        for delivery in attachment.outbox.unacknowledged():
            session.keep_for_return(delivery)
        absent = self._absent.setdefault(session.who, [])
        absent.append(session)
        if len(absent) > MAX_ABSENT_SESSIONS:
            self._drop(absent.pop(0))

    def forget(self, who: Principal) -> None:
        for session in self._absent.pop(who, []):
            self._drop(session)

    async def subscribe(self, session: Session, requests: list[tuple[str, int]]) -> list[int]:
        """SUBACK's return codes."""
        codes, forbidden = [], None
        for topic_filter, qos in requests:
            if may_subscribe(self.host, session.who, topic_filter):
                codes.append(await self.broker.subscribe(session, topic_filter, qos))
            else:
                codes.append(REFUSED)
                forbidden = topic_filter
        if forbidden is not None:
            self.host.denied(session.who, f"may not subscribe to {quoted(forbidden)}")
        return codes

    def catch_up(self, attachment: Attachment, filters: dict[str, int]) -> None:
        """Sends the present states and the unanswered notices that these filters cover."""
        session, box = attachment.session, attachment.outbox

        def wants(topic: str) -> bool:
            return self.broker.qos_for(topic, filters) is not None

        def send(message: Message, stored: bool = False) -> None:
            qos = self.broker.qos_for(message.topic, filters)
            if qos is not None and self._attached.get(session.key) is attachment:
                box.put(Delivery(message, min(qos, message.qos), stored))

        def repeat(message: Message) -> None:
            if box.size < _REPEAT_BYTES:
                send(message)

        if box.size > outbox.MAX_BYTES:
            attachment.close("the client does not take its messages")
            return
        for topic, message in self._retained.items():
            if self.host.may_read(session.who, topic):
                send(message, stored=True)
        while session.receipts:
            box.put(session.receipts.popleft())
        self.host.subscribed(session.who, wants, repeat)

    def _drop(self, session: Session) -> None:
        for topic_filter in list(session.filters):
            self.broker.unsubscribe(session, topic_filter)
        del self._sessions[session.key]
