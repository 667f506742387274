"""The gateway's link to one EEBUS device: orders go in, the device's answers come out."""

import asyncio
from collections.abc import Callable
from typing import cast

from audit.schema.record_pb2 import DEVICE_RESULT
from han.links.eebus.net.node import Node
from han.links.eebus.net.partner import Partner, parse_address
from han.links.eebus.ship.connection import ShipConnection
from han.links.eebus.spine import datagram
from han.links.eebus.spine.local import LocalDevice
from han.links.eebus.timers import Scheduler, Timers
from han.links.eebus.usecases.guard import DEVICE_TYPE, EnergyGuard, GuardSettings
from han.links.eebus.usecases.heartbeat import SILENCE_S
from han.links.eebus.usecases.limit import Limit
from han.links.eebus.usecases.names import LPC, LPP, Limitation
from han.links.eebus.usecases.summary import summarise
from han.links.link import LinkHost, Order, Outcome, Result
from profiles.schema.eebus_pb2 import EebusLink as Configuration
from profiles.schema.profile_pb2 import CONSUMPTION
from profiles.schema.setup_pb2 import Device
from profiles.strict_json import JsonObject
from profiles.times import SECOND

# A connection that is back this soon was replaced, not lost.
_RECONNECT_GRACE_S = 4
_PROBE_AGAIN_S = 2


def guard_settings(device: Device) -> GuardSettings:
    given = device.link.eebus
    failsafe_w: dict[Limitation, int] = {}
    if given.HasField("failsafe_consumption_w"):
        failsafe_w[LPC] = given.failsafe_consumption_w
    if given.HasField("failsafe_production_w"):
        failsafe_w[LPP] = given.failsafe_production_w
    return GuardSettings(
        failsafe_w=failsafe_w,
        failsafe_duration_s=given.failsafe_duration_s or None,
        production_sign=1 if given.production_sign == Configuration.POSITIVE else -1,
        silence_s=min(SILENCE_S, device.heartbeat_timeout_s),
    )


class EebusLink:
    def __init__(
        self, node: Node, device: Device, host: LinkHost, scheduler: Scheduler | None = None
    ) -> None:
        self._node = node
        self._device = device
        self._host = host
        self._scheduler = scheduler or asyncio.get_running_loop()
        self._timers = Timers(self._scheduler)
        self._limits: dict[Limitation, Limit] = {}
        self._guards: dict[ShipConnection, EnergyGuard] = {}
        self._problem = "no connection yet"
        # The device has been connected since the host last heard that it was lost.
        self._was_connected = False
        given = device.link.eebus
        url = parse_address(given.address) if given.HasField("address") else None
        self._partner = Partner(node, given.ski, url, self, self._scheduler)
        self._peer = self._partner.peer

    async def run(self) -> None:
        self._await_connection()
        try:
            await self._partner.run()
        finally:
            self._timers.stop("grace")
            self._timers.stop("probe")

    def drive(self, order: Order) -> None:
        kind = LPC if order.direction == CONSUMPTION else LPP
        # EEBUS_090, EEBUS_091. A higher one stays active: the rating may be for the other way.
        is_rated = self._device.rated_power_w and order.power_w == self._device.rated_power_w
        power_w = None if is_rated else order.power_w
        until = None if order.until is None else order.until / SECOND
        self._limits[kind] = Limit(power_w, until, order)
        for guard in self._guards.values():
            guard.set_limit(kind, self._limits[kind])

    def probe(self, report: Callable[[Outcome], None]) -> None:
        is_open = True

        def ask() -> None:
            self._timers.start("probe", _PROBE_AGAIN_S, ask)
            if leader := self._peer.leader:
                self._guards[leader].probe(done)

        def done(result: datagram.Result | None) -> None:
            nonlocal is_open
            if result is not None and is_open:
                is_open = False
                self._timers.stop("probe")
                verdict = Result.ACCEPTED if result.ok else Result.REFUSED
                report(Outcome(verdict, DEVICE_RESULT, "" if result.ok else str(result)))

        ask()

    def describe(self) -> JsonObject:
        leader = self._peer.leader
        state: JsonObject = {"connected": leader is not None}
        if self._node.port:
            state["gateway_port"] = self._node.port
        if leader is None:
            return state | {"problem": self._why_not_connected()}
        summary = summarise(self._guards[leader], self._scheduler.time())
        return state | {"ship_id": leader.peer_id} | summary

    # What the connections report.

    def application(self, connection: ShipConnection) -> EnergyGuard:
        if self._was_connected and self._peer.leader is None:
            # It may have restarted meanwhile, so its answers on this connection are news.
            self._host.forgot(f"the connection was made anew after: {self._problem}")
        self._was_connected = True
        self._timers.stop("grace")
        info = self._node.info
        guard = self._guards[connection] = EnergyGuard(
            LocalDevice(info.brand, info.model, info.serial, DEVICE_TYPE),
            connection,
            guard_settings(self._device),
            _Evidence(self._host),
            self._scheduler,
            lambda: self._host.now() / SECOND,
        )
        for kind, limit in self._limits.items():
            guard.set_limit(kind, limit)
        return guard

    def disconnected(self, cause: str, *, fault: bool) -> None:
        open_ones = self._peer.connections
        self._guards = {each: guard for each, guard in self._guards.items() if each in open_ones}
        self.unreachable(cause, fault=fault)

    def unreachable(self, cause: str, *, fault: bool) -> None:
        self._problem = cause
        if fault:
            self._host.fault(cause)
        self._await_connection()

    def fault(self, cause: str) -> None:
        self._host.fault(cause)

    def _await_connection(self) -> None:
        if "grace" not in self._timers and not self._peer.leader:
            self._timers.start("grace", _RECONNECT_GRACE_S, self._give_up)

    def _give_up(self) -> None:
        self._was_connected = False
        self._host.lost(self._why_not_connected())

    def _why_not_connected(self) -> str:
        if any(each.pending for each in self._peer.connections):
            return "the device waits for its user to trust the gateway's SKI"
        return self._problem


class _Evidence:
    """Words a guard's events as the gateway records them."""

    def __init__(self, host: LinkHost) -> None:
        self._host = host

    def answered(self, limit: Limit, refusal: str | None) -> None:
        order = cast(Order, limit.origin)
        note = "sent as inactive: equal to rated_power_w" if limit.power_w != order.power_w else ""
        self._host.answered(
            order,
            accepted=refusal is None,
            basis=DEVICE_RESULT,
            sent_w=limit.power_w,
            reason=refusal or note,
        )

    def unanswered(self, limit: Limit, reason: str) -> None:
        self._host.unanswered(cast(Order, limit.origin), reason)

    def undeliverable(self, limit: Limit, reason: str) -> None:
        order = cast(Order, limit.origin)
        self._host.answered(order, accepted=False, basis=None, sent_w=None, reason=reason)

    def forgot(self, cause: str) -> None:
        self._host.forgot(cause)

    def alive(self) -> None:
        self._host.alive()

    def lost(self, cause: str) -> None:
        self._host.lost(cause)

    def fault(self, cause: str) -> None:
        self._host.fault(cause)
