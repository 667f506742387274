"""Dials the GWA, and its successor while one is named, and listens for their wake-ups."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial

from cryptography import x509

from profiles.refusal import Unavailable
from profiles.strict_json import JsonObject
from smgw.config import Endpoint
from smgw.core import Core
from smgw.tls.context import client_context
from smgw.usecases.gwa_change import Gwa, GwaChange
from wan.dial.dialer import Dialer, Timing
from wan.wakeup import WakeUpListener

log = logging.getLogger(__name__)

_LATEST_WAKE_UP = "wake-up", "latest"


@dataclass(frozen=True)
class DialSettings:
    url: str
    timing: Timing
    on_demand: bool
    wake_up: Endpoint | None


class DialOut:
    def __init__(self, core: Core, settings: DialSettings, gwa: GwaChange) -> None:
        self._core, self._settings, self._gwa = core, settings, gwa
        self._dialers: dict[str, tuple[Dialer, asyncio.Task[None]]] = {}
        self._wake_up_port = 0

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        with ExitStack() as stack:
            if self._settings.wake_up:
                await self._listen(self._settings.wake_up, stack)
            self._gwa.changed.connect(partial(self._follow, wake=True))
            self._follow(wake=False)
            try:
                yield
            finally:
                for _, task in self._dialers.values():
                    task.cancel()

    def add_to_status(self, status: JsonObject) -> None:
        url = self._gwa.current.url or ""
        status["dial_out"] = {
            "url": url,
            "connected": url in self._dialers and self._dialers[url][0].connected,
            "on_demand": self._settings.on_demand,
            **({"wakeup_port": self._wake_up_port} if self._wake_up_port else {}),
        }

    def _parties(self) -> list[Gwa]:
        return [each for each in (self._gwa.current, self._gwa.successor) if each]

    def _follow(self, *, wake: bool) -> None:
        urls = {each.url for each in self._parties() if each.url}
        for url in self._dialers.keys() - urls:
            self._dialers.pop(url)[1].cancel()
        for url in urls - self._dialers.keys():
            settings = self._settings
            dialer = Dialer(
                url,
                self._context,
                partial(self._serve, url),
                settings.timing,
                on_demand=settings.on_demand,
            )
            self._dialers[url] = dialer, self._core.tasks.spawn(dialer.run())
            if wake:
                dialer.wake()
        welcome = {each.credential.der for each in self._parties()}
        for dialer, _ in self._dialers.values():
            dialer.drop(lambda der: der not in welcome)

    def _context(self) -> ssl.SSLContext:
        return client_context(self._core.keys.tls, admit=self._core.wan.admit)

    def _serve(self, url: str) -> asyncio.Protocol:
        current, successor = self._gwa.current, self._gwa.successor
        # A GWA that only moves cannot be told from itself by its certificate.
        if successor == Gwa(current.credential, url):
            self._core.tasks.spawn(self._move())
        runner = self._core.wan.runner
        assert runner and runner.server
        return runner.server()

    async def _move(self) -> None:
        with suppress(Unavailable):
            await self._gwa.hand_over()

    async def _listen(self, endpoint: Endpoint, stack: ExitStack) -> None:
        core, loop = self._core, asyncio.get_running_loop()
        latest = core.store.state.get(*_LATEST_WAKE_UP) or {"time": 0}
        listener = WakeUpListener(
            core.config.gateway_id, self._certificates, core.clock.now, latest["time"]
        )
        port = endpoint.port
        for address in endpoint.addresses:
            try:
                transport, _ = await loop.create_datagram_endpoint(
                    lambda: listener, (address, port)
                )
            except OSError as error:
                message = f"cannot listen for wake-ups on {address} port {port}: {error.strerror}"
                raise OSError(error.errno, message) from None
            stack.callback(transport.close)
            port = self._wake_up_port = transport.get_extra_info("sockname")[1]
        stack.callback(core.tasks.spawn(listener.run(self._woken)).cancel)

    def _certificates(self) -> list[x509.Certificate]:
        return [each.credential.certificate for each in self._parties()]

    def _woken(self, time: int) -> None:
        log.info("woken by the GWA")
        # Kept, so that a restart does not let the packet be played again.
        change = self._core.store.change()
        change.put(*_LATEST_WAKE_UP, {"time": time})
        self._core.store.note(change)
        for dialer, _ in self._dialers.values():
            dialer.wake()
