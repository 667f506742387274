"""Disk space set aside, so that commands can still be recorded when the disk fills up."""

import logging
import os
import shutil
from pathlib import Path

log = logging.getLogger(__name__)

RESERVE_BYTES = 8 * 1024 * 1024


class Reserve:
    def __init__(self, directory: Path) -> None:
        self._path = directory / "reserve"
        self.is_intact = False

    def fill(self) -> None:
        """Takes the space only where as much again stays free."""
        try:
            held = self._path.stat().st_size if self._path.exists() else 0
            if held < RESERVE_BYTES:
                if shutil.disk_usage(self._path.parent).free < 2 * RESERVE_BYTES:
                    return
                with self._path.open("wb") as file:
                    os.posix_fallocate(file.fileno(), 0, RESERVE_BYTES)
            self.is_intact = True
        except OSError as error:
            log.warning("no disk reserve: %s", error.strerror)

    def release(self) -> bool:
        """Whether there was space to give."""
        if not self.is_intact:
            return False
        log.warning("the disk is full; recording into the reserve")
        self.is_intact = False
        try:
            self._path.unlink()
        except OSError:
            return False
        return True
