"""The way to each gateway: its own HTTPS port, or the line that it dials."""

import asyncio
import contextlib
from collections.abc import Callable, Mapping, Sequence

import aiohttp
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec

from profiles.times import Micros
from wan import wakeup
from wan.gwa.client import GatewayClient
from wan.gwa.commands import Commander
from wan.gwa.hub import Hub
from wan.gwa.service.settings import Gateway

_WAKE_EVERY_S = 3


class Fleet:
    def __init__(
        self,
        gateways: Mapping[str, Gateway],
        hub: Hub,
        session_trusting: Callable[[Sequence[x509.Certificate]], aiohttp.ClientSession],
        certificate: x509.Certificate,
        key: ec.EllipticCurvePrivateKey,
        now: Callable[[], Micros],
    ) -> None:
        self.gateways = gateways
        self._hub, self._key, self._now = hub, key, now
        self._commanders = {}
        for name, gateway in gateways.items():
            if gateway.url:
                client = GatewayClient(
                    session_trusting(gateway.tls_certificates), gateway.url, name
                )
            else:
                hub.pin(name, gateway.tls_certificates)
                client = GatewayClient(hub.session(name), "", name)
            self._commanders[name] = Commander(client, name, certificate, key, now)

    def commander(self, gateway_id: str) -> Commander:
        return self._commanders[gateway_id]

    def client(self, gateway_id: str) -> GatewayClient:
        return self._commanders[gateway_id].client

    def is_away(self, gateway_id: str) -> bool:
        """Whether it dials in and has no line now."""
        return not self.gateways[gateway_id].url and not self._hub.is_connected(gateway_id)

    async def present(self, gateway_id: str) -> None:
        """Waits for a gateway that dials in to do so of its own accord."""
        if self.is_away(gateway_id):
            await self._hub.connected(gateway_id)

    async def summon(self, gateway_id: str) -> None:
        """The same, but asks for it where a wake-up address is known."""
        address = self.gateways[gateway_id].wake_up
        while address and self.is_away(gateway_id):
            with contextlib.suppress(OSError):
                async with asyncio.timeout(_WAKE_EVERY_S):
                    await self._wake(gateway_id, address)
                    await self._hub.connected(gateway_id)
        await self.present(gateway_id)

    async def _wake(self, gateway_id: str, address: tuple[str, int]) -> None:
        # A name that does not resolve is tried again at the usual pace.
        with contextlib.suppress(OSError):
            sender, _ = await asyncio.get_running_loop().create_datagram_endpoint(
                asyncio.DatagramProtocol, remote_addr=address
            )
            sender.sendto(wakeup.packet(gateway_id, self._key, self._now()))
            sender.close()
