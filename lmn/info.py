"""Listens to a meter's optical INFO interface."""

import time
from collections.abc import Callable
from typing import NoReturn

from lmn.faults import MeterFault, OnFault
from lmn.line import Line, keep_open
from lmn.sml.stream import TelegramStream
from lmn.telegram import Telegram

BAUD = 9600  # FBZ_0062
# Base meters send every second, older ones more rarely when the load is low.
SILENT_AFTER_S = 60


async def read_info_port(
    path: str, on_telegram: Callable[[Telegram], None], on_fault: OnFault
) -> NoReturn:
    """Hands over every good telegram, whichever meter it is from."""

    async def listen(line: Line) -> NoReturn:
        stream, heard = TelegramStream(), time.monotonic()
        while True:
            for found in stream.telegrams(await line.read(timeout_s=1)):
                heard = time.monotonic()
                if isinstance(found, Telegram):
                    on_telegram(found)
                else:
                    on_fault(MeterFault("damage", f"a telegram is damaged: {found.cause}"))
            if time.monotonic() - heard > SILENT_AFTER_S:
                on_fault(MeterFault("silent", f"no SML has come for {SILENT_AFTER_S} s"))

    await keep_open(path, BAUD, listen, on_fault)
