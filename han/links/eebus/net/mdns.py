"""Announces a SHIP node and finds the others, on the node's own networks only."""

import asyncio
import ipaddress
import re
import socket
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import ifaddr
from zeroconf import DNSQuestionType, ServiceStateChange
from zeroconf import Error as ZeroconfError
from zeroconf.asyncio import AsyncServiceBrowser, AsyncServiceInfo, AsyncZeroconf

from han.interfaces import confine, interface_of
from han.links.eebus import fields
from han.links.eebus.ship.identity import PATH, NodeInfo

SERVICE = "_ship._tcp.local."
MOST_SIGHTINGS = 256
_MOST_ADDRESSES = 4
_TTL_S = 120
_RESOLVE_MS = 5000
# A unicast answer would reach only one of the programs that share the port.
_QUESTION = DNSQuestionType.QM
_SAFE_PATH = re.compile(r"/[\w./~-]*", re.ASCII)

Address = ipaddress.IPv4Interface | ipaddress.IPv6Interface


@dataclass(frozen=True)
class Sighting:
    """What some node says of itself. Only TLS shows whether the SKI is really its own."""

    ski: bytes
    urls: tuple[str, ...]
    label: str


def url_of(host: str, port: int, path: str = PATH) -> str:
    return f"wss://[{host}]:{port}{path}" if ":" in host else f"wss://{host}:{port}{path}"


@dataclass(frozen=True)
class Network:
    """One interface, with those of its addresses that are ours to use."""

    interface: str
    # A new interface of the same name has another index, and needs new sockets.
    index: int
    addresses: tuple[Address, ...]


async def networks_of(hosts: Sequence[str]) -> set[Network]:
    """Where listening on these hosts can be heard. Raises OSError."""
    known = [
        ipaddress.ip_interface((ip.ip if isinstance(ip.ip, str) else ip.ip[0], ip.network_prefix))
        for adapter in ifaddr.get_adapters()
        for ip in adapter.ips
    ]
    found: list[Address] = []
    for host in hosts:
        for *_, place in await asyncio.get_running_loop().getaddrinfo(host, None):
            found += _meant_by(str(place[0]), known)
    by_interface: dict[str, list[Address]] = {}
    for address in dict.fromkeys(found):
        # IPv6's loopback carries no multicast.
        if (address.version == 4 or not address.is_loopback) and (
            interface := interface_of(str(address.ip))
        ):
            by_interface.setdefault(interface, []).append(address)
    return {
        Network(interface, socket.if_nametoindex(interface), tuple(addresses))
        for interface, addresses in by_interface.items()
    }


def _meant_by(host: str, known: list[Address]) -> list[Address]:
    address = ipaddress.ip_address(host.partition("%")[0])
    if address.is_unspecified:
        return [each for each in known if each.version == address.version]
    lengths = [each.network.prefixlen for each in known if address in each.network]
    return [ipaddress.ip_interface(f"{address}/{length}") for length in lengths[:1]]


class Mdns:
    """On one network."""

    def __init__(self, network: Network, seen: Callable[[Sighting], None]) -> None:
        self.sightings: dict[str, Sighting] = {}
        self._network = network
        self._seen = seen
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._zeroconf = AsyncZeroconf(interfaces=[str(each.ip) for each in network.addresses])
        self._browser: AsyncServiceBrowser | None = None

    @classmethod
    async def open(cls, network: Network, seen: Callable[[Sighting], None]) -> Self:
        """Raises OSError, or RuntimeError if the interface has just gone."""
        mdns = cls(network, seen)
        try:
            await mdns._browse()
        except BaseException:
            await mdns.close()
            raise
        return mdns

    async def _browse(self) -> None:
        zeroconf = self._zeroconf.zeroconf
        await zeroconf.async_wait_for_start()
        # Its wildcard socket would also hear the other networks.
        for reader in zeroconf.engine.readers:
            confine(reader.sock, self._network.interface)
        self._browser = AsyncServiceBrowser(
            zeroconf, SERVICE, [self._on_change], question_type=_QUESTION
        )

    def announce(self, node: NodeInfo, port: int) -> None:
        """Only the first call counts."""
        if SERVICE in self._tasks:
            return
        service = AsyncServiceInfo(
            SERVICE,
            f"{node.ship_id}.{SERVICE}",
            port=port,
            properties=node.txt_record,
            server=f"{node.ship_id}.local.",
            parsed_addresses=[str(each.ip) for each in self._network.addresses],
            host_ttl=_TTL_S,
            other_ttl=_TTL_S,
        )

        async def register() -> None:
            # The name comes from our key, so a holder of it is our own self before a crash.
            await (
                await self._zeroconf.async_register_service(service, cooperating_responders=True)
            )

        self._tasks[SERVICE] = asyncio.create_task(register())

    async def close(self) -> None:
        if self._browser:
            await self._browser.async_cancel()
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)
        await self._zeroconf.async_close()

    def _on_change(self, name: str, state_change: ServiceStateChange, **_: object) -> None:
        if name == SERVICE:
            return
        self._forget(name)
        if state_change is not ServiceStateChange.Removed:
            if len(self._tasks) > MOST_SIGHTINGS:
                self._forget(next(each for each in self._tasks if each != SERVICE))
            self._tasks[name] = asyncio.create_task(self._resolve(name))

    def _forget(self, name: str) -> None:
        self.sightings.pop(name, None)
        if task := self._tasks.pop(name, None):
            task.cancel()

    async def _resolve(self, name: str) -> None:
        try:
            service = AsyncServiceInfo(SERVICE, name)
            while not await service.async_request(self._zeroconf.zeroconf, _RESOLVE_MS, _QUESTION):
                await asyncio.sleep(_TTL_S / 4)
        except ZeroconfError:
            return
        if sighting := self._sighting(service):
            self.sightings[name] = sighting
            self._seen(sighting)

    def _sighting(self, service: AsyncServiceInfo) -> Sighting | None:
        record = {key.lower(): value for key, value in service.decoded_properties.items()}
        digits = re.sub(r"[\s:-]", "", fields.text(record, "ski"))
        path = fields.text(record, "path") or PATH
        if not (re.fullmatch("[0-9a-fA-F]{40}", digits) and _SAFE_PATH.fullmatch(path)):
            return None
        # Anyone can announce anything: it must not send us to another network.
        hosts = [host for host in service.parsed_scoped_addresses() if self._on_link(host)]
        urls = tuple(url_of(host, service.port or 0, path) for host in hosts[:_MOST_ADDRESSES])
        label = " ".join(filter(None, (fields.text(record, k) for k in ("brand", "model", "id"))))
        return Sighting(bytes.fromhex(digits), urls, label)

    def _on_link(self, host: str) -> bool:
        address = ipaddress.ip_address(host.partition("%")[0])
        return any(address in each.network for each in self._network.addresses)
