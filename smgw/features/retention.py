"""Prunes the log once a day."""

import logging

from profiles.refusal import Unavailable
from smgw.api import time_document
from smgw.core import Core
from smgw.usecases.retention import Retention

log = logging.getLogger(__name__)

# Not at once: a clock that is wrong at boot has usually been set by then.
FIRST_AFTER_S, EVERY_S = 3600, 86_400


async def install(core: Core, settings: None) -> None:
    retention = Retention(core.store, core.clock, core.logbook, core.config.retention_days)

    async def prune() -> None:
        core.timers.after(prune, EVERY_S, lambda: core.tasks.spawn(prune()))
        try:
            await retention.prune(time_is_certain=time_document(core)["legal_time"])
        except Unavailable as error:
            log.warning("the log was not pruned: %s", error)

    core.timers.after(prune, FIRST_AFTER_S, lambda: core.tasks.spawn(prune()))
