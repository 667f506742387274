"""Runs `smgw check` on the database once a day, slowly, and reports what it finds."""

import asyncio
import logging
import sqlite3
import threading
from contextlib import closing

from profiles.strict_json import JsonObject
from smgw.core import Core
from smgw.store.database import Damaged, connect
from smgw.store.integrity import check_database

log = logging.getLogger(__name__)

FIRST_AFTER_S, EVERY_S = 1800, 86_400
_PAUSE_S = 0.01


async def install(core: Core, settings: None) -> None:
    findings: list[str] = []
    stopping = threading.Event()

    def check() -> None:
        with closing(connect(core.config.folder.database, read_only=True)) as db:
            certificates = core.keys.evidence_certificates
            check_database(db, core.keys.secret, certificates, lambda: stopping.wait(_PAUSE_S))

    async def check_and_report() -> None:
        try:
            await asyncio.to_thread(check)
            findings.clear()
        except (Damaged, sqlite3.Error) as error:
            # Limits stay in force; reading or exporting a damaged record is refused.
            log.error("the database is damaged: %s", error)
            findings[:] = [f"the database is damaged: {error}"]
        except asyncio.CancelledError:
            stopping.set()
            raise
        core.timers.after(check, EVERY_S, lambda: core.tasks.spawn(check_and_report()))

    def add_to_status(status: JsonObject) -> None:
        status["warnings"] += findings

    core.status.connect(add_to_status)
    core.timers.after(check, FIRST_AFTER_S, lambda: core.tasks.spawn(check_and_report()))
