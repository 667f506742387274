"""A simulated EEBUS heat pump on real sockets, for the demo and for trying out a guard."""

import asyncio
import logging
import time

from han.links.eebus.net.node import Node
from han.links.eebus.net.partner import Partner
from han.links.eebus.ship.connection import ShipConnection
from han.links.eebus.ship.identity import NodeInfo
from han.links.eebus.spine.local import LocalDevice
from han.links.eebus.usecases.heartbeat import ANNOUNCED_TIMEOUT_S
from han.links.eebus.usecases.plant import Plant
from han.links.eebus.usecases.system import DEVICE_TYPE, ControllableSystem

_log = logging.getLogger(__name__)
_HVAC = 4


def simulator_info(ski: bytes) -> NodeInfo:
    return NodeInfo(ski, model="Simulator", kind=DEVICE_TYPE, category=_HVAC)


class Simulator:
    """Trusts one guard. It takes the guard's calls, and dials it if it knows where."""

    def __init__(
        self,
        node: Node,
        plant: Plant,
        guard_ski: bytes,
        guard_url: str | None = None,
        heartbeat_timeout_s: int = ANNOUNCED_TIMEOUT_S,
    ) -> None:
        self.node = node
        self.plant = plant
        self.partner = Partner(node, guard_ski, guard_url, self, asyncio.get_running_loop())
        self._heartbeat_timeout_s = heartbeat_timeout_s

    def application(self, connection: ShipConnection) -> ControllableSystem:
        info = self.node.info
        local = LocalDevice(info.brand, info.model, info.serial, DEVICE_TYPE)
        loop = asyncio.get_running_loop()
        return ControllableSystem(
            local, connection, self.plant, loop, time.time, self._heartbeat_timeout_s
        )

    def disconnected(self, cause: str, *, fault: bool) -> None:
        _log.log(logging.WARNING if fault else logging.DEBUG, "simulator: %s", cause)

    unreachable = disconnected

    def fault(self, cause: str) -> None:
        self.disconnected(cause, fault=True)
