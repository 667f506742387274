"""The HAN's listeners: HTTPS and MQTT, on one address or on one for each role."""

import asyncio
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial

from aiohttp import web

from han.digest import DigestAuthenticator
from han.login import login
from han.mqtt.service import MqttService
from han.pipelining import BoundedHandler
from han.principal import Principal, Role
from han.proxy.socks import SocksEnvelope
from han.routes import MAX_BODY_BYTES
from han.switchboard import Switchboard
from profiles.refusal import Refusal
from smgw.config import Config, Endpoint
from smgw.keys import Keys
from smgw.signals import Signal
from smgw.tasks import Tasks
from smgw.tls.context import TlsContext, server_context
from smgw.tls.listener import TlsListener
from smgw.usecases.access import Access
from smgw.usecases.pins import Pin, credential
from smgw.web import start_runner

# A switchboard's claim, which is first told the roles that the address serves.
Claim = Callable[[Collection[Role], asyncio.Transport, int | None], asyncio.Protocol | None]


class HanSide:
    def __init__(
        self,
        keys: Keys,
        tasks: Tasks,
        access: Access,
        digest: DigestAuthenticator,
        mqtt: MqttService,
        seen: Callable[[Principal], None],
    ) -> None:
        self._keys, self._tasks, self._access = keys, tasks, access
        self._digest, self._mqtt, self._seen = digest, mqtt, seen
        # Both are taken when it starts.
        self.routes: list[web.AbstractRouteDef] = []
        self.claims: list[Claim] = []
        # With a client whose certificate no longer holds.
        self.revoked: Signal[[Principal]] = Signal()
        self.https: dict[Role, TlsListener] = {}
        self.mqtt: dict[Role, TlsListener] = {}
        # All on the HAN. They are closed, and their clients are dropped, from here.
        self.listeners: list[TlsListener] = []
        self.contexts: list[TlsContext] = []
        self.runners: list[web.AppRunner] = []

    async def start(self, config: Config) -> None:
        await self._mqtt.start()
        if config.consumer_han and config.consumer_mqtt:
            await self._serve([Role.DEVICE], config.han, config.mqtt)
            await self._serve([Role.CONSUMER], config.consumer_han, config.consumer_mqtt)
        else:
            await self._serve(list(Role), config.han, config.mqtt)

    async def _serve(self, roles: Collection[Role], https: Endpoint, mqtt: Endpoint) -> None:
        guard = login(self._access, self._digest, roles, self._seen)
        self.runners.append(runner := await start_runner(self.routes, guard, MAX_BODY_BYTES))
        assert runner.server
        # HTTPS lets every handshake finish, so that a stranger gets an answer that says why not.
        anybody = server_context(self._keys.tls, admit=lambda _: True, require_certificate=False)
        pinned = server_context(self._keys.tls, admit=lambda der: self._access.admit(der, roles))
        self.contexts += [anybody, pinned]
        claims, devices = [partial(claim, roles) for claim in self.claims], Role.DEVICE in roles
        shared = TlsListener(
            anybody,
            partial(Switchboard, claims, partial(BoundedHandler, runner.server)),
            on_handshake=self._handshake_done if devices else None,
            is_known=self._access.is_pinned,
            envelope_factory=SocksEnvelope if devices else None,
        )
        for listeners, endpoint, listener in (
            (self.https, https, shared),
            (self.mqtt, mqtt, TlsListener(pinned, self._mqtt.protocol)),
        ):
            self.listeners.append(listener)
            listeners.update(dict.fromkeys(roles, listener))
            await listener.start(endpoint.addresses, endpoint.port)

    def _handshake_done(self, der: bytes | None) -> None:
        if der and self._access.would_pair(der):
            self._tasks.spawn(self._pair(der))

    async def _pair(self, der: bytes) -> None:
        with suppress(Refusal):
            await self._access.identify(der)

    def revoke(self, who: Principal, pin: Pin) -> None:
        self._mqtt.disconnect(who)
        self.revoked(who)
        for listener in self.listeners:
            listener.drop(lambda der: der is not None and pin.matches(credential(der)))

    async def stop(self) -> None:
        await self._mqtt.stop()
        for listener in self.listeners:
            await listener.close()
        for runner in self.runners:
            await runner.cleanup()
