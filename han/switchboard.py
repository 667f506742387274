"""Several services on one TLS port, told apart by how the client opens.

Devices then need no further port, and the operator no further firewall rule.
"""

import asyncio
from collections.abc import Callable, Sequence
from typing import Protocol, cast

FIRST_BYTE_TIMEOUT_S = 300


class Claim(Protocol):
    def __call__(
        self, transport: asyncio.Transport, first_byte: int | None
    ) -> asyncio.Protocol | None:
        """Asked after the handshake, with None, and again when the first byte has come."""


class Switchboard(asyncio.Protocol):
    """Hands its connection to the first service that claims it, and steps aside."""

    def __init__(self, claims: Sequence[Claim], otherwise: Callable[[], asyncio.Protocol]) -> None:
        self._claims = claims
        self._otherwise = otherwise

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        loop = asyncio.get_running_loop()
        self._deadline = loop.call_later(FIRST_BYTE_TIMEOUT_S, transport.close)
        if service := self._claimant(None):
            self._hand_over(service)

    def data_received(self, data: bytes) -> None:
        service = self._claimant(data[0]) or self._otherwise()
        self._hand_over(service)
        service.data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._deadline.cancel()

    def _claimant(self, first_byte: int | None) -> asyncio.Protocol | None:
        return next(filter(None, (ask(self._transport, first_byte) for ask in self._claims)), None)

    def _hand_over(self, service: asyncio.Protocol) -> None:
        self._deadline.cancel()
        self._transport.set_protocol(service)
        service.connection_made(self._transport)


class HangUp(asyncio.Protocol):
    """For a client that asks for a service which is not for it."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()


def certificate_of(transport: asyncio.BaseTransport) -> bytes | None:
    der: bytes | None = transport.get_extra_info("ssl_object").getpeercert(True)
    return der
