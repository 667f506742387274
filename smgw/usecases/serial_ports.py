"""The serial ports of the local configuration, and what each is being used for."""

from collections.abc import Mapping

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
            if other != holder and its_port == port and its_protocol != protocol:
                raise Conflict(f"{field}: {port} is in use by {other}, for {its_protocol}")

    def claim(self, holder: str, port: str, protocol: str) -> None:
        self._claims[holder] = (port, protocol)

    def release(self, holder: str) -> None:
        self._claims.pop(holder, None)
