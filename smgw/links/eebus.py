"""Links to EEBUS devices. They share one SHIP node, which the first of them opens."""

from collections.abc import Mapping
from typing import cast

from han.links.eebus.link import EebusLink
from han.links.eebus.net.node import Node, ski_of
from han.links.eebus.net.partner import parse_address
from han.links.link import Link, LinkHost
from profiles.refusal import Conflict, Invalid
from profiles.schema.setup_pb2 import Device
from smgw.core import Core
from smgw.eebus_node import ShipTls
from smgw.features import eebus as feature
from smgw.links.hardware import Hardware
from smgw.links.kind import Kind
from smgw.networks import Networks


class Links(Kind):
    def __init__(self, gateway: Core, hardware: Hardware) -> None:
        super().__init__(gateway, hardware)
        settings = cast(feature.Settings, gateway.config.features[feature.__name__])
        self._node = Node(
            feature.node_info(gateway.keys),
            ShipTls(gateway.keys.eebus),
            gateway.config.han.addresses,
            settings.port,
            mdns=settings.mdns,
            confined=Networks(gateway.config).separated,
            denied=self._denied,
        )

    def check(self, cls_id: str, device: Device, others: Mapping[str, Device]) -> None:
        link = device.link.eebus
        if link.ski == self._node.info.ski:
            raise Invalid("link.eebus.ski: is the gateway's own; give the device's")
        if link.HasField("address"):
            try:
                parse_address(link.address)
            except ValueError as error:
                raise Invalid(f"link.eebus.address: {error}") from None
        if (
            link.HasField("failsafe_consumption_w")
            and link.failsafe_consumption_w < device.min_power_w
        ):
            raise Invalid("link.eebus.failsafe_consumption_w: is below the device's min_power_w")
        for other_id, other in others.items():
            if other.link.eebus.ski == link.ski:
                raise Conflict(f"link.eebus.ski: is already that of the device {other_id}")

    def create(self, cls_id: str, device: Device, host: LinkHost) -> Link:
        return EebusLink(self._node, device, host)

    async def close(self) -> None:
        await self._node.close()

    def _denied(self, certificate: bytes) -> None:
        reason = f"on EEBUS, the unknown SKI {ski_of(certificate).hex()}"
        self.gateway.access.denied(reason, der=certificate)
