"""Keeps each port to its own network, where the networks are on interfaces of their own."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from smgw.core import Core
from smgw.networks import Networks

log = logging.getLogger(__name__)


async def install(core: Core, settings: None) -> None:
    networks = Networks(core.config)

    @asynccontextmanager
    async def confined() -> AsyncIterator[None]:
        for listener in filter(None, [core.wan.listener, *core.han.listeners]):
            listener.confine()
        yield

    if networks.separated:
        core.services.insert(0, confined())
    for leak in networks.leaks():
        log.warning("%s", leak)
    core.status.connect(lambda status: status["warnings"].extend(networks.leaks()))
