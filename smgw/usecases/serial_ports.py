"""The serial ports of the local configuration, and what each is being used for."""

from collections.abc import Mapping
from os.path import realpath

from profiles.refusal import Conflict, Invalid


class SerialPorts:
    """Several meters or devices may share a port only if they speak the same protocol."""

    def __init__(self, paths: Mapping[str, str]) -> None:
        self.paths = paths
        # Holder, such as "meter 1EMH…", to its port and protocol.
        self._claims: dict[str, tuple[str, str]] = {}

    def check(self, holder: str, port: str, protocol: str, field: str = "port") -> None:
        if port not in self.paths:
            named = ", ".join(self.paths) or "none"
            raise Invalid(f"{field}: {port} is not a serial port of this gateway; it has {named}")
        for other, (its_port, its_protocol) in self._claims.items():
            if other == holder or not self._is_same(port, its_port):
                continue
            if its_port != port:
                raise Conflict(
                    f"{field}: {port} is the same port as {its_port}, which {other} uses"
                )
            if its_protocol != protocol:
                raise Conflict(f"{field}: {port} is in use by {other}, for {its_protocol}")

    def is_claimed(self, port: str) -> bool:
        return any(self._is_same(port, claimed) for claimed, _ in self._claims.values())

    def claim(self, holder: str, port: str, protocol: str) -> None:
        self._claims[holder] = (port, protocol)

    def release(self, holder: str) -> None:
        self._claims.pop(holder, None)

    def _is_same(self, port: str, other: str) -> bool:
        """Such as /dev/ttyUSB0 and its link in /dev/serial/by-id."""
        return other in self.paths and realpath(self.paths[port]) == realpath(self.paths[other])
