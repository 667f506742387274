"""The management channel's HTTPS server."""

from aiohttp import web
from aiohttp.typedefs import Handler

from profiles.refusal import Forbidden
from smgw.config import Endpoint
from smgw.keys import Keys
from smgw.signals import Signal
from smgw.tls.context import server_context
from smgw.tls.listener import TlsListener
from smgw.usecases.access import Access
from smgw.web import start_runner
from wan.routes import MAX_BODY_BYTES


class WanSide:
    def __init__(self, keys: Keys, access: Access) -> None:
        self._access = access
        self.context = server_context(keys.tls, admit=access.admit_gwa)
        # Taken when it starts.
        self.routes: list[web.AbstractRouteDef] = []
        # With each request of the GWA.
        self.heard: Signal[[]] = Signal()
        self.runner: web.AppRunner | None = None
        self.listener: TlsListener | None = None

    async def start(self, endpoint: Endpoint | None) -> None:
        @web.middleware
        async def only_the_gwa(request: web.Request, handler: Handler) -> web.StreamResponse:
            # Asked again at each request, since the GWA can change while a connection is open.
            tls = request.get_extra_info("ssl_object")
            if not (tls and (der := tls.getpeercert(True)) and self._access.admit_gwa(der)):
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
