"""Which interfaces the WAN, the devices and the consumers are on (paper 4.2.1)."""

import itertools
import socket
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path

from han.interfaces import LOOPBACK, interface_of
from smgw.config import Config, Endpoint

_EVERY_INTERFACE = "*"


def ip_addresses(endpoint: Endpoint | None) -> list[str]:
    found = []
    for host in endpoint.addresses if endpoint else ():
        try:
            found.append(str(ip_address(host)))
        except ValueError:
            # The listener reports a name that has no address.
            with suppress(OSError):
                found += [str(entry[4][0]) for entry in socket.getaddrinfo(host, None)]
    return list(dict.fromkeys(found))


def _interfaces(endpoint: Endpoint | None) -> frozenset[str]:
    names = {interface_of(address) or _EVERY_INTERFACE for address in ip_addresses(endpoint)}
    return frozenset(names - {LOOPBACK})


class Networks:
    def __init__(self, config: Config) -> None:
        self._wan, self._devices = _interfaces(config.wan), _interfaces(config.han)
        self._consumers = _interfaces(config.consumer_han)
        # With a single network, clients may well come in another way, such as through a VPN.
        self.separated = len(set(filter(None, (self._wan, self._devices, self._consumers)))) > 1

    def leaks(self) -> Iterator[str]:
        """What keeps the networks from being apart, and only the operator can mend."""
        named = {
            "wan.address": self._wan,
            "han.address": self._devices,
            "han.consumer_address": self._consumers,
        }
        for (one, its), (other, theirs) in itertools.combinations(named.items(), 2):
            if its and theirs and (its & theirs or _EVERY_INTERFACE in its | theirs):
                yield f"{one} and {other} share an interface, so each can reach the other's ports"
        han = self._devices | self._consumers if self.separated else ()
        for interface, version in itertools.product(sorted(han), ("ipv4", "ipv6")):
            with suppress(OSError):
                if int(Path(f"/proc/sys/net/{version}/conf/{interface}/forwarding").read_text()):
                    yield f"the system forwards {version} packets from {interface}"

    def check_route_to_participant(self, own_address: str) -> None:
        """Keeps a proxy channel from joining the two HANs, or two devices."""
        han_only = (self._devices | self._consumers) - self._wan
        if self.separated and interface_of(own_address) in han_only:
            raise PermissionError("it lies in the HAN")

    def check_route_to_device(self, own_address: str) -> None:
        if self.separated and not self._devices & {interface_of(own_address), _EVERY_INTERFACE}:
            raise PermissionError("it lies outside the devices' network")
