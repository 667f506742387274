"""Drives devices through links: relay contacts, IEC 60870-5-101 and EEBUS."""

from contextlib import AsyncExitStack
from functools import partial

from smgw.core import Core
from smgw.links.commands import send_command
from smgw.links.hardware import Hardware, read_hardware
from smgw.links.hub import Hub
from smgw.toml_table import Table
from wan.link_routes import command_route

TEMPLATE = """\
# Relay banks by name, one table each: a Modbus TCP module, or with gpio_chip instead, GPIO lines.
#[relays.cellar]
#modbus_host = "192.0.2.20"
#outputs = { S1 = 0, S2 = 1, W3 = 2, W4 = 3 }

[point_lists]
# Other operators' IEC 60870-5-101 point lists by name, beside those that are shipped.
#my-operator = "my-operator.toml"
"""


def configure(root: Table) -> Hardware:
    return read_hardware(root)


async def install(core: Core, settings: Hardware) -> None:
    hub, service = Hub(core, settings), AsyncExitStack()
    hub.start()
    service.push_async_callback(hub.stop)
    core.services.append(service)
    core.wan.routes.append(command_route(partial(send_command, core, hub)))
