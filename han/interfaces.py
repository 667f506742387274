"""Which network interface an address is on, and keeping a socket to that interface.

Linux takes packets for any of its addresses on every interface. A socket bound to the address of
one network can therefore be reached from another, unless it is bound to the interface too.
"""

import asyncio
import contextlib
import socket
from ipaddress import ip_address
from typing import Protocol

import ifaddr

LOOPBACK = "lo"
WATCH_INTERVAL_S = 5


class _Socket(Protocol):
    def setsockopt(self, level: int, option: int, value: bytes, /) -> None: ...


def interface_of(address: str) -> str | None:
    """None for a wildcard, and for an address that this machine does not have."""
    bare, _, zone = address.partition("%")
    if zone:
        return socket.if_indextoname(int(zone)) if zone.isdigit() else zone
    if (wanted := ip_address(bare)).is_loopback:
        return LOOPBACK
    for adapter in ifaddr.get_adapters():
        for entry in adapter.ips:
            if ip_address(entry.ip if isinstance(entry.ip, str) else entry.ip[0]) == wanted:
                # A second address may be listed under a label such as eth0:1.
                return str(adapter.name).partition(":")[0]
    return None


def confine(sock: _Socket, interface: str) -> None:
    """Needs Linux 5.7, or CAP_NET_RAW before that. Raises OSError."""
    try:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
    except (AttributeError, OSError) as error:
        raise OSError(0, f"cannot bind a socket to the interface {interface}: {error}") from None


async def made_anew(address: str) -> None:
    """Returns once the address is on a new interface, as when a modem has redialled.

    Sockets confined to the old one hear nothing any more, even if it had the same name.
    """
    known = _index_of(address)
    while _index_of(address) in (known, None):
        await asyncio.sleep(WATCH_INTERVAL_S)


def _index_of(address: str) -> int | None:
    with contextlib.suppress(OSError):
        if interface := interface_of(address):
            return socket.if_nametoindex(interface)
    return None
