"""An event loop in a thread, for the equipment around a gateway that a plain test drives."""

import asyncio
import inspect
import threading
from contextlib import AsyncExitStack

from tests.support.waiting import PATIENCE_S


class Field:
    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.stack = AsyncExitStack()
        return self

    def __exit__(self, *_):
        self.call(self.stack.aclose)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def call(self, function, *arguments, **options):
        async def run():
            result = function(*arguments, **options)
            return await result if inspect.isawaitable(result) else result

        return asyncio.run_coroutine_threadsafe(run(), self._loop).result(PATIENCE_S)

    def enter(self, context):
        """Returns a function that leaves the context early."""
        stack = AsyncExitStack()
        self.call(stack.enter_async_context, context)
        self.stack.push_async_callback(stack.aclose)
        return lambda: self.call(stack.aclose)
