"""The management channel's HTTPS server."""

from typing import Protocol

from aiohttp import web
from aiohttp.typedefs import Handler
from cryptography.hazmat.primitives.serialization import Encoding

from profiles.refusal import Forbidden
from smgw.config import Endpoint
from smgw.keys import Keys
from smgw.signals import Signal
from smgw.tls.context import server_context
from smgw.tls.listener import TlsListener
from smgw.usecases.access import Access
from smgw.web import start_runner
from wan.routes import MAX_BODY_BYTES


class Succession(Protocol):
    def is_successor(self, der: bytes) -> bool: ...

    async def hand_over(self) -> None: ...


class WanSide:
    def __init__(self, keys: Keys, access: Access) -> None:
        self._keys, self._access = keys, access
        self.context = server_context(keys.tls, admit=self.admit)
        self.succession: Succession | None = None
        # Taken when it starts.
        self.routes: list[web.AbstractRouteDef] = []
        # With each request of the GWA.
        self.heard: Signal[[]] = Signal()
        self.runner: web.AppRunner | None = None
        self.listener: TlsListener | None = None

    def admit(self, der: bytes) -> bool:
        """For TLS handshakes, in either direction."""
        is_successor = self.succession is not None and self.succession.is_successor(der)
        return is_successor or self._access.admit_gwa(der)

    def drop_former_gwa(self) -> None:
        """Ends its long polls and downloads too."""
        current, succession = self._keys.gwa.public_bytes(Encoding.DER), self.succession
        if self.listener and succession:
            self.listener.drop(
                lambda der: der != current and not succession.is_successor(der or b"")
            )

    async def start(self, endpoint: Endpoint | None) -> None:
        @web.middleware
        async def only_the_gwa(request: web.Request, handler: Handler) -> web.StreamResponse:
            # Asked again at each request, since the GWA can change while a connection is open.
            tls = request.get_extra_info("ssl_object")
            der = tls.getpeercert(True) if tls else None
            if der and self.succession and self.succession.is_successor(der):
                await self.succession.hand_over()
            if not (der and self._access.admit_gwa(der)):
                raise Forbidden("only the GWA's certificate gets in here")
            self.heard()
            return await handler(request)

        self.runner = await start_runner(self.routes, only_the_gwa, MAX_BODY_BYTES)
        assert self.runner.server
        if endpoint:
            self.listener = TlsListener(self.context, self.runner.server)
            await self.listener.start(endpoint.addresses, endpoint.port)

    async def stop(self) -> None:
        if self.listener:
            await self.listener.close()
        if self.runner:
            await self.runner.cleanup()
