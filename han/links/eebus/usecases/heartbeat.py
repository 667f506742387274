"""Scenario 3 of LPC and LPP: each side shows that it is still at work."""

import math
from collections.abc import Callable

from han.links.eebus import fields
from han.links.eebus.fields import Fields
from han.links.eebus.spine import values
from han.links.eebus.spine.client import Client
from han.links.eebus.spine.datagram import Address, Result
from han.links.eebus.spine.local import Feature
from han.links.eebus.spine.session import Session

HEARTBEAT = "deviceDiagnosisHeartbeatData"
ANNOUNCED_TIMEOUT_S = 60
# EEBUS_013, EEBUS_015: after this long without a heartbeat, each side gives the other up.
SILENCE_S = 120
_POLL_S = 30


class Heartbeat:
    """Our own. `heard` is called when the peer gets its first one, or its first after a gap."""

    def __init__(
        self,
        session: Session,
        server: Feature,
        wall_clock: Callable[[], float],
        heard: Callable[[], None] = lambda: None,
        timeout_s: int = ANNOUNCED_TIMEOUT_S,
    ) -> None:
        self._session = session
        self._server = server
        self._wall_clock = wall_clock
        self._heard = heard
        self._timeout_s = timeout_s
        self._counter = 1
        self._last_delivered = self._last_notified = -math.inf
        server.reads[HEARTBEAT] = self._data
        session.on_subscribed = lambda feature: self._beat() if feature is server else None
        session.on_read = self._on_read
        self._beat()

    def _data(self) -> Fields:
        return {
            "timestamp": values.timestamp(self._wall_clock()),
            "heartbeatCounter": self._counter,
            "heartbeatTimeout": values.duration(self._timeout_s),
        }

    def _on_read(self, feature: Feature) -> None:
        if feature is self._server:
            self._delivered(notified=False)

    def _beat(self) -> None:
        self._counter += 1
        # At half the announced time: devices hang up on a beat that comes right at the deadline.
        self._session.timers.start(self, self._timeout_s / 2, self._beat)
        if self._session.notify(self._server, HEARTBEAT):
            self._delivered(notified=True)

    def _delivered(self, *, notified: bool) -> None:
        now = self._session.timers.now()
        # A device may count only a notified one, so the first of those is news even after a read.
        last = self._last_notified if notified else self._last_delivered
        self._last_delivered = now
        if notified:
            self._last_notified = now
        if now - last >= SILENCE_S:
            self._heard()


def watch_heartbeat(client: Client, server: Address, beat: Callable[[], None]) -> None:
    """Calls `beat` for each new heartbeat of the peer's. The same one again shows nothing."""
    session, ours = client.session, client.client_of("DeviceDiagnosis")
    last: tuple[int | None, str] | None = None

    def received(data: Fields) -> None:
        nonlocal last
        current = (fields.integer(data, "heartbeatCounter"), fields.text(data, "timestamp"))
        if current != last:
            last = current
            beat()

    def poll() -> None:
        if client.listeners.get((server, HEARTBEAT)) is received:
            session.read(ours, server, HEARTBEAT)
            session.timers.start((server, HEARTBEAT), _POLL_S, poll)

    def subscribed(result: Result | None) -> None:
        if not (result and result.ok):
            poll()

    client.listeners[server, HEARTBEAT] = received
    session.subscribe(ours, server, subscribed)
    session.read(ours, server, HEARTBEAT)
