"""Starts and stops a gateway."""

import sqlite3
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from audit.checkpoint import CheckpointSigner
from smgw import features
from smgw.api import add_routes
from smgw.clock import Clock
from smgw.config import Config
from smgw.core import Core
from smgw.keys import load_keys
from smgw.store.database import Damaged
from smgw.store.store import Store
from smgw.tasks import Tasks
from smgw.tls.context import self_test
from smgw.usecases.lifecycle import note_start, note_stop
from smgw.usecases.logbook import Logbook


@asynccontextmanager
async def running(config: Config, clock: Clock | None = None) -> AsyncIterator[Core]:
    """Serves while the block runs. Raises `FolderError` or `OSError` if it cannot start."""
    async with AsyncExitStack() as stack:
        stack.enter_context(config.folder.locked())
        try:
            core = await _start(stack, config, clock or Clock())
        except sqlite3.Error as error:
            raise Damaged(f"{config.folder.database}: {error}") from None
        yield core


async def _start(stack: AsyncExitStack, config: Config, clock: Clock) -> Core:
    """What is pushed on the stack is undone in reverse."""
    self_test()
    keys, tasks = load_keys(config), Tasks()
    signer = CheckpointSigner(config.gateway_id, keys.evidence)
    store = Store(config.folder, signer, keys.secret, keys.evidence_certificates, clock, tasks.fail)
    stack.push_async_callback(store.close)
    config.check_gateway_id(store.checkpoint.gateway_id)
    logbook = Logbook(config.folder, store, clock)
    stack.callback(logbook.close)
    core = Core(config, keys, clock, tasks, store, logbook)

    note_start(store)
    stack.push(lambda _, error, __: _note_stop(core, error))
    stack.push_async_callback(tasks.cancel_all)
    add_routes(core)
    core.reachability.start()
    await features.install(core)
    core.limits.start()
    core.deliveries.start()
    core.metering.open_ports()
    tasks.spawn(core.timers.run())
    await store.settled()

    stack.push_async_callback(core.han.stop)
    await core.han.start(config)
    stack.push_async_callback(core.wan.stop)
    await core.wan.start(config.wan)
    for service in core.services:
        await stack.enter_async_context(service)
    return core


def _note_stop(core: Core, error: BaseException | None) -> None:
    core.monitoring.stop()
    core.reachability.stop()
    core.repeats.flush()
    failed = core.tasks.failed.done() or isinstance(error, Exception)
    note_stop(core.store, "an error" if failed else None)
