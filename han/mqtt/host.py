"""What the MQTT service is given, and what it reports."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from han.principal import Principal


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    qos: int = 1
    # A retained message is a state: it replaces an older one that still waits to be sent.
    retain: bool = False
    # Called once for each connection that answers with PUBACK, so never at QoS 0.
    on_acknowledged: Callable[[], None] | None = None


class MqttHost(Protocol):
    """The gateway, as the MQTT service sees it."""

    async def identify(self, certificate: bytes) -> Principal | None:
        """Whose certificate (DER) this is. Asked as soon as the TLS handshake is complete."""

    def may_read(self, who: Principal, topic: str) -> bool:
        """Asked of every message as it goes out. `topic` has no wildcards."""

    def subscribed(
        self, who: Principal, wants: Callable[[str], bool], send: Callable[[Message], None]
    ) -> None:
        """A client has subscribed or resumed its session: time to repeat unanswered notices.

        `wants` says whether the subscription covers a topic. `send` reaches that one connection,
        and may be called later.
        """

    async def ack_received(self, who: Principal, payload: bytes) -> None:
        """The client gets its PUBACK when this returns, and loses its connection if it raises."""

    def seen(self, who: Principal) -> None:
        """A packet has arrived."""

    def connections_changed(self, who: Principal, count: int, cause: str) -> None:
        """`count` connections are now open."""

    def denied(self, who: Principal, reason: str) -> None:
        """The client tried something that it may not do."""
