"""TCP sockets, bound only where they are told to and tuned for small, urgent messages."""

import asyncio
import contextlib
import errno
import socket
from collections.abc import Sequence
from typing import Any

from han.interfaces import confine

_TCP_OPTIONS = {
    "TCP_NODELAY": 1,
    # Finds a peer that vanished without a word within five minutes.
    "TCP_KEEPIDLE": 240,
    "TCP_KEEPINTVL": 15,
    "TCP_KEEPCNT": 4,
    # Unsent data waits here, where a stall shows, and not in megabytes of kernel memory.
    "TCP_NOTSENT_LOWAT": 64 * 1024,
}
_NO_SUCH_ADDRESS = (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT)


async def bind(
    hosts: Sequence[str], port: int, interface: str | None = None
) -> list[socket.socket]:
    """Listening sockets that share a port number: all of them, or none and an OSError."""
    loop = asyncio.get_running_loop()
    sockets: dict[Any, socket.socket] = {}
    with contextlib.ExitStack() as undo:
        for host in hosts:
            try:
                found = sorted(await loop.getaddrinfo(host, 0, type=socket.SOCK_STREAM))
                for index, (family, _, _, _, address) in enumerate(found):
                    try:
                        if address not in sockets:
                            sockets[address] = undo.enter_context(
                                _listen(family, address, port, interface)
                            )
                    except OSError as error:
                        # "localhost" also means ::1 on a machine that has no IPv6.
                        if index == 0 or error.errno not in _NO_SUCH_ADDRESS:
                            raise
                    else:
                        port = sockets[address].getsockname()[1]
            except OSError as error:
                message = f"cannot listen on {host} port {port}: {error.strerror}"
                raise OSError(error.errno, message) from None
        undo.pop_all()
    return list(sockets.values())


def tune(tcp: socket.socket) -> None:
    """A listening socket hands these settings on to those that it accepts."""
    tcp.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _TCP_OPTIONS.items():
        # Not every system has every option.
        with contextlib.suppress(AttributeError, OSError):
            tcp.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def _listen(
    family: socket.AddressFamily, address: Any, port: int, interface: str | None
) -> socket.socket:
    with contextlib.ExitStack() as undo:
        tcp = undo.enter_context(socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP))
        tune(tcp)
        tcp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if family == socket.AF_INET6:
            tcp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        if interface:
            confine(tcp, interface)
        tcp.bind((address[0], port, *address[2:]))
        tcp.listen()
        undo.pop_all()
    return tcp
