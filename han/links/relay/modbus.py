"""Relays of a Modbus TCP module."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from han.links.relay.bank import ModbusWiring, Rejected, Unreachable
from han.links.relay.coding import Move, Position

_TIMEOUT_S = 1.0
_ILLEGAL_FUNCTION = 1
# A gateway to a serial bus answers so for a module that does not.
_NO_PATH = (10, 11)

# It logs every failed attempt, and the link records the first.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class _Unsupported(Rejected):
    pass


class ModbusBank:
    """One connection for all links to the bank: many modules take no second."""

    def __init__(self, config: ModbusWiring) -> None:
        self._config = config
        self._client: AsyncModbusTcpClient | None = None
        self._lock = asyncio.Lock()

    async def write(self, move: Move) -> None:
        wanted = {self._config.outputs[name]: on for name, on in move.items()}
        async with self._lock:
            if len(wanted) == 1:
                await self._write_one(*wanted.popitem())
            else:
                await self._write_together(wanted)

    async def driven(self) -> Position | None:
        return await self._position(self._config.outputs, AsyncModbusTcpClient.read_coils)

    async def read_back(self, contacts: Position) -> Position | None:
        if contacts <= set(self._config.feedback):
            read = AsyncModbusTcpClient.read_discrete_inputs
            position = await self._position(self._config.feedback, read)
        else:
            position = await self.driven()
        return None if position is None else position & contacts

    def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    async def _write_one(self, coil: int, on: bool) -> None:
        await self._ask(lambda client: client.write_coil(coil, on, device_id=self._config.unit))

    async def _write_together(self, wanted: dict[int, bool]) -> None:
        span = range(min(wanted), max(wanted) + 1)
        if len(span) > len(wanted):
            # One request covers the coils in between too. They are written as they are.
            wanted = await self._read(span, AsyncModbusTcpClient.read_coils) | wanted
        values = [wanted[coil] for coil in span]
        await self._ask(lambda c: c.write_coils(span.start, values, device_id=self._config.unit))

    async def _position(
        self, numbers: Mapping[str, int], read: Callable[..., Awaitable[ModbusPDU]]
    ) -> Position | None:
        try:
            async with self._lock:
                bits = await self._read(
                    range(min(numbers.values()), max(numbers.values()) + 1), read
                )
        except _Unsupported:
            return None
        return frozenset(name for name, number in numbers.items() if bits[number])

    async def _read(
        self, span: range, read: Callable[..., Awaitable[ModbusPDU]]
    ) -> dict[int, bool]:
        answer = await self._ask(
            lambda client: read(client, span.start, count=len(span), device_id=self._config.unit)
        )
        if len(answer.bits) < len(span):
            raise Rejected("the relay module answered with too few values")
        return dict(zip(span, answer.bits, strict=False))

    async def _ask(
        self, request: Callable[[AsyncModbusTcpClient], Awaitable[ModbusPDU]]
    ) -> ModbusPDU:
        try:
            answer = await request(await self._connected())
        except (ModbusException, OSError):
            self.close()
            raise Unreachable("the relay module does not answer") from None
        if not answer.isError():
            return answer
        code = answer.exception_code
        if code in _NO_PATH:
            raise Unreachable("the relay module does not answer its Modbus gateway")
        error = _Unsupported if code == _ILLEGAL_FUNCTION else Rejected
        raise error(f"the relay module answered with Modbus exception {code}")

    async def _connected(self) -> AsyncModbusTcpClient:
        if self._client and self._client.connected:
            return self._client
        self.close()
        self._client = client = AsyncModbusTcpClient(
            self._config.host,
            port=self._config.port,
            timeout=_TIMEOUT_S,
            retries=0,
            reconnect_delay=0,
        )
        if not await client.connect():
            raise ConnectionError
        return client
