"""Outgoing TLS connections with the listener's deadlines, small buffers and half-close."""

import asyncio
from collections.abc import Callable

from smgw.tls.context import TlsContext
from smgw.tls.sockets import tune
from smgw.tls.transport import Timeouts, TlsConnection


async def dial(
    context: TlsContext,
    host: str,
    port: int,
    protocol: asyncio.Protocol,
    check_route: Callable[[str], None],
) -> None:
    """Returns once the protocol is connected. Raises OSError, which includes ssl.SSLError.

    `check_route` gets our own address before a byte is sent, and may raise.
    """
    loop, timeouts = asyncio.get_running_loop(), Timeouts()
    outcome: asyncio.Future[Exception | None] = loop.create_future()

    def on_progress(connection: TlsConnection) -> None:
        if connection.engine.established and not outcome.done():
            connection.attach(protocol)
            outcome.set_result(None)

    def on_lost(_connection: TlsConnection, failure: Exception | None) -> None:
        if not outcome.done():
            outcome.set_result(failure or ConnectionResetError("closed during the TLS handshake"))

    try:
        async with asyncio.timeout(timeouts.handshake_s):
            raw, _ = await loop.create_connection(_Held, host, port)
    except TimeoutError:
        raise TimeoutError(f"no answer within {timeouts.handshake_s} s") from None
    try:
        check_route(raw.get_extra_info("sockname")[0])
        tune(raw.get_extra_info("socket"))
        connection = TlsConnection(context, timeouts, on_progress, on_lost, server_hostname=host)
        raw.set_protocol(connection)
        raw.resume_reading()
        connection.connection_made(raw)
        if failure := await outcome:
            raise failure
    except BaseException:
        raw.abort()
        raise


class _Held(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        transport.pause_reading()
