"""Ports for a server that must be named before it starts, or that comes back after a stop."""

import socket
from contextlib import ExitStack
from pathlib import Path

_EPHEMERAL_RANGE = Path("/proc/sys/net/ipv4/ip_local_port_range")
_claims = ExitStack()


def spare_port():
    """Free for TCP and UDP on loopback, and no other test's until this process ends.

    Port 0 would not do: once it is closed, the kernel may give that number to any other socket.
    """
    first, last = map(int, _EPHEMERAL_RANGE.read_text().split())
    for port in (*range(first - 1, 1023, -1), *range(last + 1, 65536)):
        with ExitStack() as claim:
            try:
                claim.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0smgw-test-port-{port}")
                for kind in socket.SOCK_STREAM, socket.SOCK_DGRAM:
                    with socket.socket(type=kind) as probe:
                        probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            _claims.push(claim.pop_all())
            return port
    raise OSError(f"no port outside {first} to {last} is free")
