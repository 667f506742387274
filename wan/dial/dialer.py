"""The gateway's end: keeps a line to the GWA up, always or when woken."""

import asyncio
import logging
import random
import ssl
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import aiohttp

from wan.address import cause_of
from wan.dial.frames import MAX_FRAME, RENEWAL_HEADER, SUBPROTOCOL, LineError
from wan.dial.line import Line

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Timing:
    # Silence before a ping. Half as long again without an answer, and the line counts as dead.
    keepalive_s: float = 60
    connect_s: float = 30
    first_retry_s: float = 1
    longest_retry_s: float = 60
    # TR-03116-3 allows a TLS session 48 hours. The old line has `overlap_s` to finish its requests.
    renew_s: float = 24 * 3600
    overlap_s: float = 3600
    # On demand: how long a wake-up keeps the line, and how often the gateway calls without one.
    stay_s: float = 300
    call_every_s: float = 24 * 3600


def retry_delays(first_s: float, longest_s: float) -> Iterator[float]:
    """Doubling and scattered, so that a fleet does not return all at once."""
    ceiling = first_s
    while True:
        yield random.uniform(ceiling / 2, ceiling)
        ceiling = min(2 * ceiling, longest_s)


class Dialer:
    def __init__(
        self,
        url: str,
        context: Callable[[], ssl.SSLContext],
        serve: Callable[[], asyncio.Protocol],
        timing: Timing,
        *,
        on_demand: bool = False,
    ) -> None:
        """`context` gives the TLS context that pins the GWA; `serve` is the WAN's HTTP server."""
        self._url = url
        self._context = context
        self._serve = serve
        self._timing = timing
        self._on_demand = on_demand
        self._lines: set[Line] = set()
        self._woken = asyncio.Event()
        self._wanted = asyncio.Event()
        self._problem: str | None = None

    @property
    def connected(self) -> bool:
        return bool(self._lines)

    def wake(self) -> None:
        """Dials now, even in the middle of a back-off."""
        self._woken.set()
        self._wanted.set()

    def drop(self, predicate: Callable[[bytes], bool]) -> None:
        """Ends the lines whose server's certificate matches."""
        for line in self._lines:
            if predicate(line.peer_certificate):
                line.end("the GWA has changed")

    async def run(self) -> None:
        """Until it is cancelled."""
        if not self._on_demand:
            await self._stay_connected()
        while True:
            # A gateway whose clock is wrong finds every wake-up stale, and must not be lost for it.
            await _set_within(self._wanted, self._timing.call_every_s * random.uniform(0.9, 1))
            async with asyncio.TaskGroup() as tasks:
                call = tasks.create_task(self._stay_connected())
                await self._no_longer_wanted()
                call.cancel()

    async def _no_longer_wanted(self) -> None:
        self._wanted.set()
        while self._wanted.is_set():
            self._wanted.clear()
            await _set_within(self._wanted, self._timing.stay_s)
            # A transfer may finish. A long poll moves nothing, so it does not hold the line.
            passed = None
            while not self._wanted.is_set() and passed != (passed := self._frames_passed()):
                await _set_within(self._wanted, self._timing.stay_s / 30)

    def _frames_passed(self) -> int:
        return sum(line.frames_passed for line in self._lines)

    async def _stay_connected(self) -> None:
        timing, loop = self._timing, asyncio.get_running_loop()
        delays = retry_delays(timing.first_retry_s, timing.longest_retry_s)
        async with asyncio.TaskGroup() as tasks:
            while True:
                self._woken.clear()
                began = loop.time()
                session = tasks.create_task(self._session())
                await asyncio.wait([session], timeout=timing.renew_s * random.uniform(0.9, 1))
                # A line that is taken and dropped at once must not defeat the back-off.
                if loop.time() - began > timing.longest_retry_s:
                    delays = retry_delays(timing.first_retry_s, timing.longest_retry_s)
                if session.done():
                    await _set_within(self._woken, next(delays))

    async def _session(self) -> None:
        try:
            async with aiohttp.ClientSession(middlewares=[_only_upgrades]) as client:
                async with asyncio.timeout(self._timing.connect_s):
                    socket = await client.ws_connect(
                        self._url,
                        ssl=self._context(),
                        protocols=[SUBPROTOCOL],
                        headers={RENEWAL_HEADER: "true"} if self._lines else None,
                        heartbeat=self._timing.keepalive_s,
                        max_msg_size=MAX_FRAME + 1,
                    )
                if socket.protocol != SUBPROTOCOL:
                    raise LineError(f"the server does not speak {SUBPROTOCOL}")
                await self._carry(Line(socket, self._serve))
        except Exception as error:
            # Whatever the network or the server does, the gateway keeps serving its devices.
            problem = cause_of(error)
            if problem != self._problem:
                _log.warning("cannot reach the GWA: %s", problem)
            self._problem = problem

    async def _carry(self, line: Line) -> None:
        _log.info("connected to the GWA")
        self._problem = None
        self._lines.add(line)
        lifetime_s = self._timing.renew_s + self._timing.overlap_s
        expiry = asyncio.get_running_loop().call_later(lifetime_s, line.end, "its time was up")
        try:
            _log.info("the line to the GWA ended: %s", await line.run())
        finally:
            expiry.cancel()
            self._lines.remove(line)


async def _only_upgrades(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """aiohttp would follow a redirect, even to a server without TLS."""
    response = await send(request)
    if response.status != 101:
        response.close()
        raise LineError(f"the server answered {response.status} in place of a WebSocket")
    return response


async def _set_within(event: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
