"""A device's request for a proxy channel: by TLS server name, or by SOCKS."""

import asyncio
from collections.abc import Callable, Collection
from functools import partial

from audit.receipt import Receipt
from han.principal import Role
from han.proxy import socks
from han.proxy.entrance import SocksEntrance
from han.proxy.relay import Leg
from han.proxy.socks import Destination, Reply
from han.switchboard import certificate_of
from profiles.refusal import Forbidden, Refusal
from profiles.strict_json import quoted
from smgw.tasks import Tasks
from smgw.usecases.access import Access
from smgw.usecases.devices import Devices
from smgw.usecases.pins import credential
from smgw.usecases.proxies import Proxies
from smgw.usecases.proxy_channels import Channels
from smgw.usecases.proxy_dialling import NoConnection

_REPLIES = {
    Receipt: Reply.SUCCEEDED,
    Forbidden: Reply.NOT_ALLOWED,
    NoConnection: Reply.HOST_UNREACHABLE,
}


class ProxyRequests:
    def __init__(
        self, tasks: Tasks, access: Access, devices: Devices, proxies: Proxies, channels: Channels
    ) -> None:
        self._tasks, self._access, self._devices = tasks, access, devices
        self._proxies, self._channels = proxies, channels

    def claim(
        self, roles: Collection[Role], transport: asyncio.Transport, first_byte: int | None
    ) -> asyncio.Protocol | None:
        if Role.DEVICE not in roles:
            return None
        greeted = transport.get_extra_info("envelope") is not None
        if greeted or first_byte == socks.VERSION:
            return SocksEntrance(partial(self._request, "SOCKS"), greeted=greeted)
        if first_byte is None and (name := self._own_proxy_named(transport)):
            # At once, since the participant may be the one to speak first.
            self._request("CLI", Destination(name, 0), leg := Leg(), lambda _: None)
            return leg
        return None

    def _own_proxy_named(self, transport: asyncio.Transport) -> str | None:
        """To anybody else a proxy's id is a name like any other, and leads to HTTPS."""
        name, der = transport.get_extra_info("ssl_object").server_name, certificate_of(transport)
        if not (name and der and (proxy_id := self._proxies.named(name))):
            return None
        cls_id, shown = self._proxies.get(proxy_id).cls_id, credential(der)
        pin = self._devices.known(cls_id).pin
        if pin.matches(shown) if pin else shown.name == cls_id:
            return proxy_id
        self._access.denied(f"proxy {proxy_id} was asked for by another's certificate", der=der)
        return None

    def _request(
        self, form: str, destination: Destination, leg: Leg, reply: Callable[[Reply], None]
    ) -> None:
        def tell(outcome: Receipt | Refusal) -> None:
            reply(_REPLIES.get(type(outcome), Reply.FAILURE))

        async def serve() -> None:
            try:
                proxy_id = await self._allowed(certificate_of(leg.transport), destination)
                self._channels.open_from_device(proxy_id, leg, form, tell)
            except Refusal as refusal:
                tell(refusal)
                leg.transport.close()

        self._tasks.spawn(serve())

    async def _allowed(self, der: bytes | None, destination: Destination) -> str:
        who = await self._access.identify(der) if der else None
        is_device = who and who.role is Role.DEVICE
        if who and is_device and (proxy_id := self._proxies.leading_to(who.name, destination)):
            return proxy_id
        wanted = quoted(f"{destination.host}:{destination.port}")
        reason = f"no proxy leads to {wanted}" if is_device else "the proxy is for devices only"
        self._access.denied(reason, who)
        raise Forbidden(reason)
