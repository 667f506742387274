"""Listens to a meter's optical INFO interface."""

from collections.abc import Callable
from typing import NoReturn

from lmn.faults import FaultLatch
from lmn.line import Line, keep_open
from lmn.sml.stream import TelegramStream
from lmn.telegram import Telegram

BAUD = 9600  # FBZ_0062


async def read_info_port(
    path: str, on_telegram: Callable[[Telegram], None], on_fault: Callable[[str], None]
) -> NoReturn:
    """Hands over every good telegram, whichever meter it is from, and each fault once."""
    faults = FaultLatch(on_fault)

    async def listen(line: Line) -> NoReturn:
        stream = TelegramStream()
        while True:
            for found in stream.telegrams(await line.read(timeout_s=1)):
                if isinstance(found, Telegram):
                    faults.clear()
                    on_telegram(found)
                else:
                    faults.passing(found.cause, f"a telegram is damaged: {found.cause}")

    await keep_open(path, BAUD, listen, faults)
