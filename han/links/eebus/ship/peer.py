"""All connections to one SKI. Both sides may dial, and one connection must come out on top."""

from collections.abc import Callable
from typing import Protocol

from han.links.eebus.fields import Fields
from han.links.eebus.ship.connection import ShipConnection, State
from han.links.eebus.ship.identity import NodeInfo
from han.links.eebus.timers import Scheduler, Timers

MOST_CONNECTIONS = 4
# How long the side with the smaller SKI leaves the choice to the other.
_DOUBLE_PATIENCE_S = 3


class Transport(Protocol):
    def send(self, frame: bytes) -> None: ...

    def close(self) -> None:
        """After what has been sent."""


class Application(Protocol):
    """What runs on one connection. Until it is told to lead, it only answers."""

    def receive(self, payload: Fields) -> None: ...

    def lead(self) -> None:
        """Begin, or begin anew: the peer may have forgotten us along with another connection."""

    def close(self) -> None: ...


class PeerEvents(Protocol):
    def application(self, connection: ShipConnection) -> Application: ...

    def disconnected(self, cause: str, *, fault: bool) -> None:
        """One connection has ended; `Peer.leader` tells whether another carries on."""


class Peer:
    def __init__(
        self, local: NodeInfo, ski: bytes, events: PeerEvents, scheduler: Scheduler
    ) -> None:
        self.ski = ski
        self.connections: list[ShipConnection] = []
        self.leader: ShipConnection | None = None
        self._local = local
        self._events = events
        self._scheduler = scheduler
        self._timers = Timers(scheduler)
        # In the order in which their handshakes ended.
        self._applications: dict[ShipConnection, Application] = {}

    def connect(self, transport: Transport, *, client: bool) -> ShipConnection:
        if len(self.connections) >= MOST_CONNECTIONS:
            oldest = next(each for each in self.connections if each is not self.leader)
            oldest.drop("too many connections from one SKI", fault=True)
        events = _ConnectionEvents(
            transport,
            established=lambda: self._established(connection),
            received=lambda payload: self._applications[connection].receive(payload),
            closed=lambda cause, fault: self._closed(connection, cause, fault),
        )
        connection = ShipConnection(self._local.ship_id, events, self._scheduler, client=client)
        self.connections.append(connection)
        connection.start()
        return connection

    def close(self, cause: str) -> None:
        self._timers.stop("double")
        # The leader first, so that it does not begin anew when the others end.
        for connection in sorted(self.connections, key=lambda each: each is not self.leader):
            connection.close(cause)

    def _established(self, connection: ShipConnection) -> None:
        # Only a finished handshake counts. Older ship-go keeps the connection that the larger SKI
        # opened, not the newest, and drops the other before this point: so both rules agree.
        self._applications[connection] = self._events.application(connection)
        if len(self._applications) == 1:
            self._lead()
        elif self._local.ski > self.ski:
            self._keep_newest()
        else:
            self._timers.start("double", _DOUBLE_PATIENCE_S, self._keep_newest)

    def _keep_newest(self) -> None:
        for connection in self._open()[:-1]:
            connection.close("a newer connection replaces it")

    def _open(self) -> list[ShipConnection]:
        return [each for each in self._applications if each.state is State.DATA]

    def _lead(self) -> None:
        if self.leader is None and (candidates := self._open()):
            self.leader = candidates[-1]
        if self.leader and self.leader.state is State.DATA:
            self._applications[self.leader].lead()

    def _closed(self, connection: ShipConnection, cause: str, fault: bool) -> None:
        self.connections.remove(connection)
        if application := self._applications.pop(connection, None):
            application.close()
        if connection is self.leader:
            self.leader = None
        self._lead()
        self._events.disconnected(cause, fault=fault)


class _ConnectionEvents:
    def __init__(
        self,
        transport: Transport,
        established: Callable[[], None],
        received: Callable[[Fields], None],
        closed: Callable[[str, bool], None],
    ) -> None:
        self._transport = transport
        self._established = established
        self._received = received
        self._closed = closed

    def transmit(self, frame: bytes) -> None:
        self._transport.send(frame)

    def established(self) -> None:
        self._established()

    def received(self, payload: Fields) -> None:
        self._received(payload)

    def closed(self, cause: str, *, fault: bool) -> None:
        self._transport.close()
        self._closed(cause, fault)
