"""Background work. A job that fails starts again, and no other is the worse for it."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable

from wan.gwa.service.state import StateError

_log = logging.getLogger(__name__)
_RESTART_AFTER_S = 5


class Jobs:
    def __init__(self) -> None:
        self._running: set[asyncio.Task[None]] = set()

    def start(self, name: str, job: Callable[[], Awaitable[None]]) -> None:
        task = asyncio.create_task(self._see_through(name, job))
        self._running.add(task)
        task.add_done_callback(self._running.discard)

    async def stop(self) -> None:
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    async def _see_through(self, name: str, job: Callable[[], Awaitable[None]]) -> None:
        while True:
            try:
                return await job()
            except Exception as error:
                _log.error("%s: %s", name, error, exc_info=not isinstance(error, StateError))
            await asyncio.sleep(_RESTART_AFTER_S)


async def doze(wake: asyncio.Event, seconds: float | None) -> None:
    """Until the event is set or the time is up. Leaves the event clear."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await wake.wait()
    wake.clear()
