"""Emulated meters that share one RS-485 line."""

import asyncio
import random
from collections.abc import Sequence
from typing import NoReturn

from lmn.emulator.faults import Fault, Injection, collided, damaged
from lmn.emulator.meter import EmulatedMeter
from lmn.hdlc.frame import Frame, FrameReader, Kind
from lmn.line import Line
from profiles import lmn_assumptions as assumed

# After this long without a byte, an unfinished frame is given up.
QUIET_S = 0.1


class EmulatedBus:
    def __init__(self, meters: Sequence[EmulatedMeter], chance: random.Random) -> None:
        self._meters = meters
        self._chance = chance
        self._reader = FrameReader()

    def hear(self, data: bytes) -> list[tuple[float, bytes]]:
        """What the meters send, in order, and how long after `data`. No data is a quiet line."""
        sent: list[tuple[float, bytes]] = []
        for frame in self._reader.feed(data) if data else self._reader.flush():
            if isinstance(frame, Frame):
                sent += self._responses(frame)
        for meter in self._meters:
            meter.metrology.advance()
            if Fault.BABBLE in meter.faults:
                sent = [(delay_s, self._talked_over(response)) for delay_s, response in sent]
                sent = sent or [(0, self._chance.randbytes(64))]
        return sent

    def _responses(self, command: Frame) -> list[tuple[float, bytes]]:
        slots: dict[int, bytes] = {}
        for meter in self._meters:
            if response := meter.respond(command):
                in_a_slot = response.kind == Kind.UNNUMBERED_INFORMATION
                slot = self._chance.randrange(assumed.SLOTS) if in_a_slot else 0
                encoded = damaged(response.encode(), meter.faults, self._chance)
                slots[slot] = collided(slots.get(slot, b""), encoded)
        return [(slot * assumed.SLOT_S, slots[slot]) for slot in sorted(slots)]

    def _talked_over(self, response: bytes) -> bytes:
        return damaged(response, {Fault.FLIPPED_BITS}, self._chance)


async def emulate_lmn(
    line: Line, meters: Sequence[EmulatedMeter], injections: Sequence[Injection] = ()
) -> NoReturn:
    """`injections` befall the first meter."""
    bus = EmulatedBus(meters, random.Random())
    loop = asyncio.get_running_loop()
    for fault, from_s, until_s in injections:
        loop.call_later(from_s, meters[0].inject, fault)
        if until_s is not None:
            loop.call_later(until_s, meters[0].faults.discard, fault)
    while True:
        data = await line.read(QUIET_S)
        heard = loop.time()
        for delay_s, response in bus.hear(data):
            if delay_s:
                await asyncio.sleep(heard + delay_s - loop.time())
            line.write(response)
