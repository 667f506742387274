"""The outgoing connections of a proxy channel, each to a pinned certificate."""

import os
import ssl
from collections.abc import Callable
from http import HTTPStatus

from han.proxy.relay import Leg
from profiles.refusal import Conflict, Refusal
from profiles.schema.han_services_pb2 import Proxy
from smgw.clock import Clock
from smgw.keys import Keys
from smgw.networks import Networks
from smgw.tls.context import client_context
from smgw.tls.dial import dial
from smgw.usecases.devices import Known
from smgw.usecases.pins import Pin, credential, credential_from_pem
from smgw.usecases.proxies import parse_address


class NoConnection(Refusal):
    status = HTTPStatus.BAD_GATEWAY


class Dialler:
    def __init__(self, keys: Keys, clock: Clock, networks: Networks) -> None:
        self._keys, self._clock, self._networks = keys, clock, networks

    async def participant(self, proxy: Proxy) -> Leg:
        pin = Pin(credential_from_pem(proxy.certificate_pem).fingerprint)
        check_route = self._networks.check_route_to_participant
        return await self._dial("address", proxy.address, pin, check_route)

    async def device(self, proxy: Proxy, device: Known) -> Leg:
        if device.pin is None:
            raise Conflict(f"cls_id: no certificate is pinned for {proxy.cls_id} yet")
        check_route = self._networks.check_route_to_device
        return await self._dial("device_address", proxy.device_address, device.pin, check_route)

    async def _dial(
        self, field: str, address: str, pin: Pin, check_route: Callable[[str], None]
    ) -> Leg:
        objection = None

        def admit(der: bytes) -> bool:
            nonlocal objection
            if pin.matches(shown := credential(der)):
                objection = shown.out_of_date(*self._clock.read())
            else:
                objection = "it shows a certificate other than the pinned one"
            return objection is None

        context, leg = client_context(self._keys.tls, admit=admit), Leg()
        try:
            await dial(context, *parse_address(field, address), leg, check_route)
        except OSError as error:
            raise NoConnection(f"{field}: {address}: {objection or _cause(error)}") from None
        return leg


def _cause(error: OSError) -> str:
    if error.errno and error.errno > 0 and not isinstance(error, ssl.SSLError):
        return os.strerror(error.errno)
    return error.strerror or str(error)
