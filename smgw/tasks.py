"""Background work that cannot fail silently."""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Hashable
from contextlib import AbstractAsyncContextManager
from typing import Any, ParamSpec, TypeVar

log = logging.getLogger(__name__)
P = ParamSpec("P")
T = TypeVar("T")

# Work on more input than this takes over a millisecond.
_LARGE_BYTES = 16 * 1024


class Tasks:
    """An exception in any task stops the gateway; its service manager starts it afresh."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()
        self.failed: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work, name=getattr(work, "__qualname__", None))
        self._running.add(task)
        task.add_done_callback(self._finished)
        return task

    def fail(self, what: str, error: BaseException) -> None:
        log.critical("%s failed; stopping", what, exc_info=error)
        if not self.failed.done():
            self.failed.set_result(error)

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self.fail(task.get_name(), error)

    async def cancel_all(self, patience_s: float = 1.5) -> None:
        for task in self._running:
            task.cancel()
        if self._running:
            await asyncio.wait(self._running, timeout=patience_s)


class Locks:
    """One lock for each key, there only while it is wanted."""

    def __init__(self) -> None:
        # With the number of tasks that hold it or wait for it.
        self._locks: dict[Hashable, tuple[asyncio.Lock, int]] = {}

    def hold(self, key: Hashable) -> AbstractAsyncContextManager[None]:
        return _Holding(self._locks, key)

    def is_held(self, key: Hashable) -> bool:
        return key in self._locks and self._locks[key][0].locked()


class _Holding:
    """Written out, since `asynccontextmanager` would be a noticeable part of a command's time."""

    def __init__(self, locks: dict[Hashable, tuple[asyncio.Lock, int]], key: Hashable) -> None:
        self._locks, self._key = locks, key

    async def __aenter__(self) -> None:
        lock, tasks = self._locks.get(self._key) or (asyncio.Lock(), 0)
        self._locks[self._key] = lock, tasks + 1
        try:
            await lock.acquire()
        except BaseException:
            self._leave()
            raise

    async def __aexit__(self, *_: object) -> None:
        self._leave().release()

    def _leave(self) -> asyncio.Lock:
        lock, tasks = self._locks.pop(self._key)
        if tasks > 1:
            self._locks[self._key] = lock, tasks - 1
        return lock


async def aside_if_large(size: int, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Keeps a 40,000-point curve from holding up other devices, at no cost to a small command."""
    if size > _LARGE_BYTES:
        return await asyncio.to_thread(work, *args, **kwargs)
    return work(*args, **kwargs)
