"""Meters, ptys and telegrams for tests."""

import asyncio
import contextlib
import os
import select
import tty

from lmn.sml.lists import write_telegram
from lmn.telegram import Telegram, Value
from profiles.meter_id import server_id_of

METER_ID = "1EMH0010599732"
SERVER_ID = server_id_of(METER_ID)


def telegram_of(*values, seconds=1):
    return Telegram(SERVER_ID, METER_ID, seconds, values)


def frame_at(seconds):
    energy = Value("1-0:1.8.0*255", 12345, -1, "Wh", 0x1C0104)
    return write_telegram(telegram_of(energy, seconds=seconds))


class Pty:
    """The meter's end of a line whose other end is at `link`."""

    def __init__(self, link):
        self.master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self._link = link
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(self._slave))

    def write(self, data):
        os.write(self.master, data)

    def has_unread_bytes(self):
        return bool(select.select([self._slave], [], [], 0)[0])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._link.unlink(missing_ok=True)
        os.close(self.master)
        os.close(self._slave)


@contextlib.asynccontextmanager
async def running(coroutine):
    """Runs it beside the test, and fails the test if it has failed."""
    task = asyncio.create_task(coroutine)
    try:
        yield task
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
