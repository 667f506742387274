"""The device's side of a channel that it opens itself, by server name or by SOCKS."""

import asyncio
from collections.abc import Callable
from typing import cast

from han.proxy.relay import Leg
from han.proxy.socks import (
    NO_AUTHENTICATION,
    Destination,
    Reply,
    SocksError,
    take_greeting,
    take_request,
)

REQUEST_TIMEOUT_S = 10

# Takes over the leg: asks for the channel, tells the outcome, and in the end closes the leg.
OpenChannel = Callable[[Destination, Leg, Callable[[Reply], None]], None]


class SocksEntrance(asyncio.Protocol):
    """Reads the request inside TLS. `greeted` says that the greeting came before TLS."""

    def __init__(self, open_channel: OpenChannel, *, greeted: bool) -> None:
        self._open_channel = open_channel
        self._greeted = greeted
        self._received = bytearray()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._deadline = asyncio.get_running_loop().call_later(REQUEST_TIMEOUT_S, transport.close)

    def data_received(self, data: bytes) -> None:
        self._received += data
        transport = self._transport
        try:
            if not self._greeted and (answer := take_greeting(self._received, NO_AUTHENTICATION)):
                self._greeted = True
                transport.write(answer)
            destination = take_request(self._received) if self._greeted else None
        except SocksError as error:
            transport.write(error.farewell)
            transport.close()
            return
        if destination:
            self._deadline.cancel()
            transport.set_protocol(leg := Leg(early=bytes(self._received)))
            leg.connection_made(transport)
            self._open_channel(destination, leg, lambda reply: transport.write(reply.encode()))

    def connection_lost(self, exc: Exception | None) -> None:
        self._deadline.cancel()
