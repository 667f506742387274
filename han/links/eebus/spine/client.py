"""The asking side of a session: finds out what the peer is, and keeps a copy of its data."""

from collections.abc import Callable

from han.links.eebus.fields import Fields
from han.links.eebus.spine.datagram import NODE_MANAGEMENT, Address, Command, Result
from han.links.eebus.spine.local import DISCOVERY, USE_CASES
from han.links.eebus.spine.remote import RemoteDevice
from han.links.eebus.spine.session import Session
from han.links.eebus.spine.tables import Table

_READ_AGAIN_S = 30


class Copy:
    """One list of one of the peer's features, kept up to date."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.rows: list[Fields] = []
        # The first read is over, with or without success.
        self.settled = False
        # When the peer last sent any of it, in monotonic seconds.
        self.updated: float | None = None
        self.version = 0


class Client:
    def __init__(self, session: Session, stalled: Callable[[str], None]) -> None:
        self.session = session
        self.remote = RemoteDevice()
        # Called whenever features or use cases have been learnt, once both are known.
        self.on_discovered: Callable[[], None] = lambda: None
        # Takers of the functions that are not lists, by the peer's feature.
        self.listeners: dict[tuple[Address, str], Callable[[Fields], None]] = {}
        self._stalled = stalled
        self._copies: dict[tuple[Address, str], Copy] = {}
        self._subscribed: set[Address] = set()
        self._rereading: set[str] = set()
        session.on_data = self._on_data

    def discover(self) -> None:
        """Starts afresh."""
        self.forget()
        self.remote = RemoteDevice()

        def found() -> None:
            self.session.subscribe(NODE_MANAGEMENT, NODE_MANAGEMENT)
            self._must_read(USE_CASES)

        self._must_read(DISCOVERY, found)

    def forget(self) -> None:
        """Stops following any feature."""
        for key in self._copies:
            self.session.timers.stop(key)
        self.listeners.clear()
        self._copies.clear()
        self._subscribed.clear()

    def client_of(self, feature_type: str) -> Address:
        features = self.session.local.features.values()
        return next(f.address for f in features if (f.kind, f.role) == (feature_type, "client"))

    def follow(self, feature_type: str, server: Address | None, table: Table) -> Copy:
        """Subscribes and reads. The copy of a feature that is not there stays empty."""
        if server is None:
            return Copy(table)
        key = (server, table.function)
        if key in self._copies:
            return self._copies[key]
        copy = self._copies[key] = Copy(table)
        client = self.client_of(feature_type)

        def read() -> None:
            self.session.read(client, server, table.function, done)

        def done(result: Result | None) -> None:
            copy.settled = True
            # A device that is still starting up may fail, or have nothing to say yet.
            if not (result and result.ok and copy.rows) and self._copies.get(key) is copy:
                self.session.timers.start(key, _READ_AGAIN_S, read)

        if server not in self._subscribed:
            self._subscribed.add(server)
            self.session.subscribe(client, server)
        read()
        return copy

    def _must_read(self, function: str, then: Callable[[], None] = lambda: None) -> None:
        remote = self.remote

        def done(result: Result | None) -> None:
            self._rereading.discard(function)
            if remote is not self.remote:
                return
            # Not the result decides: some devices notify their use cases instead of replying.
            if (remote.servers if function == DISCOVERY else remote.offers) is not None:
                then()
            else:
                answer = result if result and not result.ok else "no answer"
                self._stalled(f"reading {function} got {answer}")

        self.session.read(NODE_MANAGEMENT, NODE_MANAGEMENT, function, done)

    def _on_data(self, source: Address, command: Command) -> None:
        key = (source, command.function)
        if copy := self._copies.get(key):
            copy.rows = copy.table.apply(copy.rows, command)
            copy.updated = self.session.timers.now()
            copy.version += 1
        elif listener := self.listeners.get(key):
            listener(command.data)
        elif source == NODE_MANAGEMENT and command.function in (DISCOVERY, USE_CASES):
            self._on_self_description(command)

    def _on_self_description(self, command: Command) -> None:
        if command.filters:
            # Devices differ in how they word a change. The whole is unambiguous.
            if command.function not in self._rereading:
                self._rereading.add(command.function)
                self._must_read(command.function)
            return
        if command.function == DISCOVERY:
            self.remote.learn_features(command.data)
        else:
            self.remote.learn_use_cases(command.data)
        if self.remote.servers is not None and self.remote.offers is not None:
            self.on_discovered()
