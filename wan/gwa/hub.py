"""The GWA's end of dial-out: gateways connect to it, and it makes requests of them."""

import asyncio
import logging
from collections.abc import Iterable
from typing import Any, Self

import aiohttp
from aiohttp import web
from aiohttp.client_proto import ResponseHandler
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from wan.dial.frames import MAX_FRAME, RENEWAL_HEADER, SUBPROTOCOL
from wan.dial.line import Line

_log = logging.getLogger(__name__)

_MAX_RETIRED_LINES = 3


class GatewayAway(aiohttp.ClientConnectionError):
    """The gateway has no line, so the request was not sent."""


class Hub:
    def __init__(self, *, keepalive_s: float = 150) -> None:
        """By default a gateway pings more often than this, so that only one end pays for it."""
        self._keepalive_s = keepalive_s
        self._gateways: dict[str, _Gateway] = {}
        self._pinned: dict[bytes, _Gateway] = {}
        self._http = web.Server(self._answer, access_log=None, keepalive_timeout=30)

    def pin(self, gateway_id: str, certificates: Iterable[x509.Certificate]) -> None:
        """Lets a gateway in with these certificates and no others. Lines with another one end."""
        pins = {each.public_bytes(Encoding.DER) for each in certificates}
        for pin in pins:
            if pin in self._pinned and self._pinned[pin].id != gateway_id:
                raise ValueError(f"{gateway_id} and {self._pinned[pin].id} share a certificate")
        gateway = self._gateways.setdefault(gateway_id, _Gateway(gateway_id))
        for pin in gateway.pins - pins:
            del self._pinned[pin]
        self._pinned.update(dict.fromkeys(pins, gateway))
        gateway.pins = pins
        for line in gateway.lines:
            if line.peer_certificate not in pins:
                line.end("its certificate is no longer pinned")

    def knows(self, der: bytes) -> bool:
        """The TLS context's `admit`, so that a stranger fails in the handshake."""
        return der in self._pinned

    def accept(self) -> asyncio.Protocol:
        """The protocol factory for a TLS server that asks for a client certificate."""
        return self._http()

    def is_connected(self, gateway_id: str) -> bool:
        return self._gateways[gateway_id].up.is_set()

    async def connected(self, gateway_id: str) -> int:
        """Waits until the gateway has a line. Returns how many it has opened so far."""
        gateway = self._gateways[gateway_id]
        await gateway.up.wait()
        return gateway.calls

    def session(self, gateway_id: str) -> aiohttp.ClientSession:
        """For `session.get("/v1/status")` and so on. It outlives lines, and the hub closes it."""
        gateway = self._gateways[gateway_id]
        if gateway.session is None or gateway.session.closed:
            gateway.session = aiohttp.ClientSession(
                "http://gateway",
                connector=_Connector(gateway),
                middlewares=[without_retry],
                cookie_jar=aiohttp.DummyCookieJar(),
                # A large file takes as long as it takes. A dead line ends its requests.
                timeout=aiohttp.ClientTimeout(total=None),
            )
        return gateway.session

    async def close(self) -> None:
        for gateway in self._gateways.values():
            for line in gateway.lines:
                line.end("the hub closed")
        self._http.pre_shutdown()
        await self._http.shutdown(1)
        for gateway in self._gateways.values():
            if gateway.session:
                await gateway.session.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _answer(self, request: web.BaseRequest) -> web.StreamResponse:
        socket = web.WebSocketResponse(
            protocols=[SUBPROTOCOL],
            heartbeat=self._keepalive_s,
            max_msg_size=MAX_FRAME + 1,
            compress=False,
        )
        transport, tls = request.transport, request.get_extra_info("ssl_object")
        shown = tls.getpeercert(binary_form=True) if tls else b""
        gateway = self._pinned.get(shown)
        if gateway is None or transport is None:
            return _refusal(403, "this certificate belongs to no gateway of this GWA")
        if socket.can_prepare(request).protocol != SUBPROTOCOL:
            return _refusal(400, f"expected a WebSocket with the subprotocol {SUBPROTOCOL}")
        try:
            await socket.prepare(request)
            await gateway.carry(Line(socket), renewal=RENEWAL_HEADER in request.headers)
        finally:
            # A closing handshake would hold the socket of a dead line for minutes.
            transport.abort()
        return socket


class _Gateway:
    def __init__(self, gateway_id: str) -> None:
        self.id = gateway_id
        self.pins: set[bytes] = set()
        # Requests take the last; the rest are retired.
        self.lines: list[Line] = []
        self.calls = 0
        self.up = asyncio.Event()
        self.session: aiohttp.ClientSession | None = None

    async def carry(self, line: Line, *, renewal: bool) -> None:
        for age, older in enumerate(reversed(self.lines)):
            if renewal and age < _MAX_RETIRED_LINES:
                older.retire()
            else:
                older.end("the gateway dialled again")
        self.lines.append(line)
        self.calls += 1
        self.up.set()
        _log.info("%s connected", self.id)
        try:
            _log.info("a line of %s ended: %s", self.id, await line.run())
        finally:
            if line is self.current:
                self.up.clear()
            self.lines.remove(line)

    @property
    def current(self) -> Line | None:
        return self.lines[-1] if self.up.is_set() else None


class _Connector(aiohttp.BaseConnector):
    def __init__(self, gateway: _Gateway) -> None:
        # A stream costs no round trip, and a pooled one would keep a retired line up.
        super().__init__(force_close=True, limit=0)
        self._gateway = gateway

    async def _create_connection(self, *_: Any, **__: Any) -> ResponseHandler:
        protocol, tried = self._factory(), None
        while (line := self._gateway.current) not in (None, tried):
            assert line is not None
            if await line.open(protocol):
                return protocol
            tried = line
        raise GatewayAway(f"{self._gateway.id} is not connected")


async def without_retry(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """On these errors aiohttp repeats a PUT, with whatever is left of a streamed body."""
    try:
        return await send(request)
    except (aiohttp.ClientOSError, aiohttp.ServerDisconnectedError) as error:
        raise aiohttp.ClientConnectionError(f"no answer: {error}") from error


def _refusal(status: int, text: str) -> web.Response:
    response = web.Response(status=status, text=text)
    response.force_close()
    return response
