"""amqtt's broker, for its CONNECT rules, its subscription table and its topic matching.

It is never started, so it binds nothing and runs no task. Its own message flow acknowledges before
a message is handled, gives up on a PUBACK after five seconds and queues without bound; that part
is done by `Connection` and `Outbox`.
"""

from collections import deque

from amqtt.adapters import BufferReader, BufferWriter
from amqtt.broker import Broker
from amqtt.contexts import BrokerConfig, ListenerConfig, ListenerType
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.session import Session as AmqttSession

from han.mqtt.gate import DECODING_ERRORS, Frame
from han.mqtt.outbox import Delivery
from han.principal import Principal

REFUSED = 0x80
MAX_FILTERS = 64
MAX_FILTER_LENGTH = 256
MAX_KEPT_RECEIPTS = 64


class ConnectRefused(Exception):
    def __init__(self, answer: bytes) -> None:
        super().__init__()
        self.answer = answer


class _Answer(BufferWriter):  # type: ignore[misc]
    async def close(self) -> None:
        """amqtt closes the writer after a refusal, which would discard the refusal."""


class Session:
    """What a client id stands for. It outlives its connection unless it is clean."""

    def __init__(self, who: Principal, request: AmqttSession) -> None:
        self.who = who
        # No client id can name the session of another identity.
        self.key = f"{who.role.value}/{who.name}/{request.client_id}"
        request.client_id = self.key
        self.amqtt = request
        self.filters: dict[str, int] = {}
        self.receipts: deque[Delivery] = deque(maxlen=MAX_KEPT_RECEIPTS)

    def keep_for_return(self, delivery: Delivery) -> None:
        """Only receipts wait. States and notices would go stale: a resumed session gets the
        present ones."""
        if delivery.qos and delivery.message.topic.endswith("/receipt"):
            self.receipts.append(delivery)


class GatewayBroker(Broker):  # type: ignore[misc]
    def __init__(self) -> None:
        listener = ListenerConfig(type=ListenerType.EXTERNAL, bind=None)
        super().__init__(BrokerConfig(listeners={"default": listener}, plugins={}))
        self._routes: dict[str, dict[str, int]] = {}

    async def read_connect(self, connect: Frame) -> AmqttSession:
        answer = _Answer()
        try:
            _, request = await BrokerProtocolHandler.init_from_connect(
                BufferReader(connect.data), answer, self.plugins_manager
            )
        except DECODING_ERRORS:
            raise ConnectRefused(answer.get_buffer()) from None
        return request

    async def subscribe(self, session: Session, topic_filter: str, qos: int) -> int:
        """The QoS granted, or REFUSED."""
        # amqtt would keep the old QoS of a filter that is subscribed again.
        self.unsubscribe(session, topic_filter)
        if len(session.filters) >= MAX_FILTERS or len(topic_filter) > MAX_FILTER_LENGTH:
            return REFUSED
        granted: int = await self.add_subscription((topic_filter, min(qos, 1)), session.amqtt)
        if granted != REFUSED:
            session.filters[topic_filter] = granted
            self._routes.clear()
        return granted

    def unsubscribe(self, session: Session, topic_filter: str) -> None:
        if session.filters.pop(topic_filter, None) is not None:
            self._del_subscription(topic_filter, session.amqtt)
            if not self.subscriptions[topic_filter]:
                del self.subscriptions[topic_filter]
            self._routes.clear()

    def subscribers(self, topic: str) -> dict[str, int]:
        """Each session's key once, with the highest QoS among its filters that match."""
        if topic not in self._routes:
            route = self._routes[topic] = {}
            for topic_filter, subscriptions in self.subscriptions.items():
                if self._matches(topic, topic_filter):
                    for subscriber, qos in subscriptions:
                        key = subscriber.client_id
                        route[key] = max(qos, route.get(key, 0))
        return self._routes[topic]

    def qos_for(self, topic: str, filters: dict[str, int]) -> int | None:
        """None if no filter matches."""
        matching = (qos for pattern, qos in filters.items() if self._matches(topic, pattern))
        return max(matching, default=None)
