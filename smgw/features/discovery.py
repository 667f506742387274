"""Announces the HAN's services by mDNS, each on the addresses where it listens."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from han.principal import Role
from smgw.core import Core
from smgw.networks import ip_addresses
from smgw.toml_table import Table

TEMPLATE = """\
[discovery]
# Announce the gateway by mDNS on the addresses under [han]. A wildcard there is not announced.
#mdns = true
"""


def configure(root: Table) -> bool:
    return root.table("discovery").flag("mdns", True)


async def install(core: Core, enabled: bool) -> None:
    if enabled:
        core.services.append(_announced(core))


@asynccontextmanager
async def _announced(core: Core) -> AsyncIterator[None]:
    from han.discovery import DEVICE_API, MQTT, PORTAL, Service, announce

    config, han = core.config, core.han
    devices, consumers = ip_addresses(config.han), ip_addresses(config.consumer_han)
    services = [
        Service(DEVICE_API, devices, han.https[Role.DEVICE].port),
        Service(MQTT, devices, han.mqtt[Role.DEVICE].port),
        Service(PORTAL, consumers or devices, han.https[Role.CONSUMER].port),
        Service(MQTT, consumers, han.mqtt[Role.CONSUMER].port),
    ]
    announcing = core.tasks.spawn(announce(config.gateway_id, services))
    try:
        yield
    finally:
        # It says goodbye on its way out.
        announcing.cancel()
        await asyncio.wait([announcing], timeout=1)
