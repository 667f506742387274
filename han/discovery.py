"""Announcing the gateway by mDNS and DNS-SD (HKS.DNSDISCOVERY), and finding it.

An announcement proves nothing: a client must still check the gateway's certificate.
"""

import asyncio
import contextlib
import logging
import queue
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from zeroconf import (  # type: ignore[attr-defined]  # AddressResolver is not in its __all__
    AddressResolver,
    InterfaceChoice,
    ServiceBrowser,
    ServiceInfo,
    ServiceStateChange,
    Zeroconf,
)
from zeroconf import Error as ZeroconfError
from zeroconf.asyncio import AsyncZeroconf

from han.interfaces import confine, interface_of, made_anew

log = logging.getLogger(__name__)

DEVICE_API = "_smgw._tcp.local."
MQTT = "_secure-mqtt._tcp.local."
PORTAL = "_https._tcp.local."
# The name that certified gateways answer to, and that their clients look for.
USUAL_HOST = "smgw.local."

_PROBE_MS = 750
_RESOLVE_MS = 2000


@dataclass(frozen=True)
class Service:
    kind: str
    addresses: Sequence[str]
    port: int


async def announce(gateway_id: str, services: Sequence[Service]) -> None:
    """Until cancelled. Each interface hears only of its own addresses and of what listens there."""
    addresses: dict[str, list[str]] = {}
    for address in dict.fromkeys(each for service in services for each in service.addresses):
        if address == "::1":
            continue  # Unlike IPv4, IPv6 has no multicast on loopback.
        if interface := interface_of(address):
            addresses.setdefault(interface, []).append(address)
        else:
            log.info("mDNS: nothing is announced for %s, which names no one interface", address)
    async with asyncio.TaskGroup() as group:
        for interface, own in addresses.items():
            group.create_task(_keep_announcing(interface, own, gateway_id, services))


async def _keep_announcing(
    interface: str, addresses: list[str], gateway_id: str, services: Sequence[Service]
) -> None:
    while True:
        async with asyncio.TaskGroup() as group:
            announcing = group.create_task(_announce_on(interface, addresses, gateway_id, services))
            await made_anew(addresses[0])
            announcing.cancel()


async def _announce_on(
    interface: str, addresses: list[str], gateway_id: str, services: Sequence[Service]
) -> None:
    try:
        async with AsyncZeroconf(interfaces=addresses) as responder:
            zeroconf = responder.zeroconf
            await zeroconf.async_wait_for_start()
            # zeroconf listens on a wildcard, where it would also answer questions from the WAN.
            for reader in zeroconf.engine.readers:
                confine(reader.sock, interface)
            here = [
                Service(service.kind, own, service.port)
                for service in services
                if (own := [each for each in service.addresses if each in addresses])
            ]
            await asyncio.gather(*(_register(zeroconf, gateway_id, each, here) for each in here))
            await asyncio.Event().wait()
    except (OSError, RuntimeError, ZeroconfError) as error:
        # Devices that know the address are served all the same.
        log.warning("mDNS: cannot announce on %s: %s", interface, error)


async def _register(
    zeroconf: Zeroconf, gateway_id: str, service: Service, neighbours: Sequence[Service]
) -> None:
    host = f"{gateway_id.lower()}.local."
    text = {"txtvers": "1", "id": gateway_id}
    if service.kind == DEVICE_API:
        text["path"] = "/v1"
        text.update(("mqtt", str(each.port)) for each in neighbours if each.kind == MQTT)
    elif service.kind == PORTAL:
        text["path"] = "/"
        # Only the portal takes the shared name, so devices find each of two gateways regardless.
        taken = await AddressResolver(USUAL_HOST).async_request(zeroconf, _PROBE_MS)
        host = f"{gateway_id.lower()}-portal.local." if taken else USUAL_HOST
    info = ServiceInfo(
        service.kind,
        f"{gateway_id}.{service.kind}",
        port=service.port,
        properties=text,
        server=host,
        parsed_addresses=list(service.addresses),
    )
    await (await zeroconf.async_register_service(info, allow_name_change=True))


@dataclass(frozen=True)
class FoundGateway:
    gateway_id: str
    host: str
    han_port: int
    mqtt_port: int


def find_gateways(addresses: Sequence[str] = (), timeout_s: float = 5) -> Iterator[FoundGateway]:
    """Yields each gateway as it answers, and blocks in between.

    It asks on the interfaces that have these addresses, or on all.
    """
    names: queue.SimpleQueue[str] = queue.SimpleQueue()

    def on_change(name: str, state_change: ServiceStateChange, **_: object) -> None:
        if state_change is ServiceStateChange.Added:
            names.put(name)

    deadline = time.monotonic() + timeout_s
    interfaces = list(addresses) or InterfaceChoice.All
    with (
        Zeroconf(interfaces, use_asyncio=False) as zeroconf,
        ServiceBrowser(zeroconf, DEVICE_API, handlers=[on_change]),
        contextlib.suppress(queue.Empty),
    ):
        while (left := deadline - time.monotonic()) > 0:
            info = zeroconf.get_service_info(DEVICE_API, names.get(timeout=left), _RESOLVE_MS)
            if info and (found := _gateway_of(info)):
                yield found


def _gateway_of(info: ServiceInfo) -> FoundGateway | None:
    text, hosts = info.decoded_properties, info.parsed_scoped_addresses()
    try:
        return FoundGateway(text["id"] or "", hosts[0], info.port or 0, int(text["mqtt"] or ""))
    except (LookupError, ValueError):
        return None
