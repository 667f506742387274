"""The transport that a protocol above TLS sees."""

import asyncio
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from smgw.tls.transport import TlsConnection


class PlainTransport(asyncio.Transport):
    def __init__(self, connection: "TlsConnection") -> None:
        super().__init__()
        self._connection = connection
        self._raw = connection.raw

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        if name == "ssl_object":
            return self._connection.engine
        if name == "sslcontext":
            return self._connection.context
        if name == "envelope":
            return self._connection.envelope
        return self._raw.get_extra_info(name, default)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        self._connection.write(data)

    def can_write_eof(self) -> bool:
        return True

    def write_eof(self) -> None:
        self._connection.write_eof()

    def close(self) -> None:
        self._connection.close()

    def abort(self) -> None:
        self._connection.abort()

    def is_closing(self) -> bool:
        return self._connection.closing or self._raw.is_closing()

    def is_reading(self) -> bool:
        return not self._connection.closing and self._raw.is_reading()

    def pause_reading(self) -> None:
        if not self._connection.closing:
            self._raw.pause_reading()

    def resume_reading(self) -> None:
        if not self._connection.closing and not self._raw.is_reading():
            self._raw.resume_reading()
            asyncio.get_running_loop().call_soon(self._deliver_held_input)

    def _deliver_held_input(self) -> None:
        if self.is_reading():
            self._connection.receive(b"")

    def get_write_buffer_size(self) -> int:
        return self._raw.get_write_buffer_size()

    def get_write_buffer_limits(self) -> tuple[int, int]:
        return self._raw.get_write_buffer_limits()

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        self._raw.set_write_buffer_limits(high, low)

    def get_protocol(self) -> asyncio.BaseProtocol:
        return cast(asyncio.BaseProtocol, self._connection.protocol)

    def set_protocol(self, protocol: asyncio.BaseProtocol) -> None:
        self._connection.protocol = cast(asyncio.Protocol, protocol)
