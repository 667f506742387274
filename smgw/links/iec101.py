"""Links over IEC 60870-5-101."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

from han.links.iec101 import point_list
from han.links.iec101.line import Line, PlantLink
from han.links.iec101.plant import Plant
from han.links.iec101.port import is_held
from han.links.link import Link, LinkHost
from profiles.refusal import Conflict, Invalid
from profiles.schema.setup_pb2 import Device
from smgw.links.kind import Kind, fields_of

_PROTOCOL = "IEC 60870-5-101"
_PORT = "link.iec101.port"
# The rest of a line's settings are between the gateway and each station.
_SHARED = ("baud_rate", "parity", "link_address_octets", "response_timeout_ms")


class Links(Kind):
    @cached_property
    def _lines(self) -> dict[str, Line]:
        return {name: Line(path) for name, path in self.gateway.serial.paths.items()}

    def check(self, cls_id: str, device: Device, others: Mapping[str, Device]) -> None:
        plant, port, serial = self._plant(device), device.link.iec101.port, self.gateway.serial
        serial.check(_holder(cls_id), port, _PROTOCOL, _PORT)
        if not serial.is_claimed(port) and is_held(serial.paths[port]):
            raise Conflict(f"{_PORT}: {port} is in use by another program")
        for other_id, other in others.items():
            # One whose list has gone from the configuration is not on the line.
            with suppress(Invalid):
                if other.link.iec101.port == port:
                    _check_neighbours(plant, self._plant(other), f"device {other_id} on {port}")

    def create(self, cls_id: str, device: Device, host: LinkHost) -> Link:
        plant, port = self._plant(device), device.link.iec101.port
        self.gateway.serial.check(_holder(cls_id), port, _PROTOCOL, _PORT)
        self.gateway.serial.claim(_holder(cls_id), port, _PROTOCOL)
        return PlantLink(self._lines[port], plant, host)

    def release(self, cls_id: str) -> None:
        self.gateway.serial.release(_holder(cls_id))

    def _plant(self, device: Device) -> Plant:
        if not device.HasField("rated_power_w"):
            raise Invalid("rated_power_w: is required, since the limit is sent as a percentage")
        link, own, shipped = (
            device.link.iec101,
            self.hardware.point_lists,
            point_list.shipped_names(),
        )
        with fields_of("iec101"):
            if link.point_list not in (*shipped, *own):
                raise Invalid(f"point_list: must be one of {', '.join([*shipped, *own])}")
            points = own.get(link.point_list) or point_list.shipped(link.point_list)
            return Plant(points, link, device.rated_power_w)


def _holder(cls_id: str) -> str:
    return f"device {cls_id}"


def _check_neighbours(plant: Plant, other: Plant, who: str) -> None:
    if plant.link_address == other.link_address:
        raise Conflict(f"link.iec101.link_address: {plant.link_address} is in use by {who}")
    for field in _SHARED:
        if getattr(plant.line, field) != getattr(other.line, field):
            raise Conflict(f"link.iec101.line.{field}: must be the same as for {who}")
