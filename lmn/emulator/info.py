"""The INFO interface of an emulated meter, or of a recorded one."""

import asyncio
from collections.abc import Callable, Iterator
from typing import NoReturn

from lmn.capture import line_bytes
from lmn.emulator.metrology import Metrology
from lmn.line import Line
from lmn.sml.lists import write_telegram
from lmn.sml.stream import decode_frame
from lmn.sml.transport import Deframer, Frame
from lmn.telegram import Telegram
from profiles.meter_id import printed_id, server_id_of

# A longer step of the seconds index is a seam between two recordings.
_LONGEST_PAUSE_S = 120


async def emulate_info(line: Line, meter_id: str, power_w: Callable[[], int]) -> NoReturn:
    """Sends the full data set (FBZ_0507) once a second."""
    server_id = server_id_of(meter_id)
    meter = Metrology(power_w)
    sent = None
    while True:
        pause_s = meter.advance()
        if meter.seconds_index != sent:
            sent = meter.seconds_index
            telegram = Telegram(server_id, printed_id(server_id), sent, meter.values())
            line.write(write_telegram(telegram))
        await asyncio.sleep(pause_s)


def replay_schedule(content: bytes) -> Iterator[tuple[int, bytes]]:
    """All of a recording's bytes in pieces, each with the second at which it is due."""
    data = line_bytes(content)
    sent = due_s = 0
    before = None
    for frame in Deframer().feed(data):
        telegram = next((t for t in decode_frame(frame) if isinstance(t, Telegram)), None)
        if isinstance(frame, Frame) and telegram:
            due_s += _pause_s(before, telegram) if before else 0
            yield due_s, data[sent : frame.end]
            sent, before = frame.end, telegram
    yield due_s, data[sent:]


def _pause_s(before: Telegram, after: Telegram) -> int:
    if before.seconds_index is None or after.seconds_index is None:
        return 1
    step = after.seconds_index - before.seconds_index
    return step if 0 <= step <= _LONGEST_PAUSE_S else 1


async def replay_capture(line: Line, content: bytes) -> None:
    """Sends a recording once, unchanged and at its own pace."""
    loop = asyncio.get_running_loop()
    start = loop.time()
    for due_s, piece in replay_schedule(content):
        await asyncio.sleep(start + due_s - loop.time())
        line.write(piece)
