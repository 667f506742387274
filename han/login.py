"""Says who is behind each HTTPS request on the HAN: by certificate, or else by HTTP Digest."""

from collections.abc import Awaitable, Callable, Collection
from functools import wraps
from typing import Protocol

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from han.digest import Challenge, DigestAuthenticator
from han.principal import Principal, Role
from profiles.refusal import Forbidden, TooFast

_WHO = "smgw.who"
_ROLES = {Role.DEVICE: "devices", Role.CONSUMER: "consumers"}

NamedHandler = Callable[[web.Request, str], Awaitable[web.StreamResponse]]


class Doorkeeper(Protocol):
    async def identify(self, der: bytes) -> Principal:
        """Raises a Refusal for a certificate that stands for nobody."""

    def denied(self, reason: str, who: Principal | None = None) -> None: ...


def login(
    doorkeeper: Doorkeeper,
    digest: DigestAuthenticator,
    roles: Collection[Role],
    seen: Callable[[Principal], None],
) -> Middleware:
    """`roles` are those that this address serves (paper 4.2.1)."""

    def by_password(request: web.Request) -> Principal:
        if Role.CONSUMER not in roles:
            raise Forbidden("this address serves devices, which show a client certificate")
        authorization = request.headers.get("Authorization")
        try:
            name = digest.authenticate(
                request.method, request.raw_path, authorization, request.remote or ""
            )
        except Challenge as challenge:
            if challenge.failed_user is not None:
                # The name is not recorded: people type their password into that field.
                doorkeeper.denied("a wrong user name or password")
            raise
        except TooFast:
            doorkeeper.denied("too many wrong passwords")
            raise
        return Principal(Role.CONSUMER, name)

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        tls = request.get_extra_info("ssl_object")
        der = tls.getpeercert(True) if tls else None
        who = await doorkeeper.identify(der) if der else by_password(request)
        if who.role not in roles:
            doorkeeper.denied(reason := f"this address does not serve {_ROLES[who.role]}", who)
            raise Forbidden(reason)
        seen(who)
        request[_WHO] = who
        return await handler(request)

    return middleware


def who_asks(request: web.Request) -> Principal:
    who: Principal = request[_WHO]
    return who


def only_for(role: Role) -> Callable[[NamedHandler], Handler]:
    """The handler gets the device's or the user's name as its second argument."""

    def decorate(handler: NamedHandler) -> Handler:
        @wraps(handler)
        async def checked(request: web.Request) -> web.StreamResponse:
            who = who_asks(request)
            if who.role is not role:
                raise Forbidden(f"this route is for {_ROLES[role]}")
            return await handler(request, who.name)

        return checked

    return decorate
