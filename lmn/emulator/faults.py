"""What an emulated meter can be made to do wrong."""

import random
import re
from enum import StrEnum
from typing import NamedTuple


class Fault(StrEnum):
    FLIPPED_BITS = "flipped-bits"
    CUT_FRAMES = "cut-frames"
    SILENT = "silent"
    BABBLE = "babble"
    BAD_SIGNATURE = "bad-signature"
    TAMPERING = "tampering"
    # These happen once, when they are injected.
    INDEX_JUMP = "index-jump"
    RESTART = "restart"
    SWAP = "swap"


class Injection(NamedTuple):
    fault: Fault
    from_s: float
    until_s: float | None

    @classmethod
    def parse(cls, text: str) -> "Injection":
        match = re.fullmatch(r"([a-z-]+)(?:@(\d+\.?\d*)(?:-(\d+\.?\d*))?)?", text)
        if not match or match[1] not in list(Fault):
            raise ValueError(f"{text!r} is not like silent@10-20, with one of {', '.join(Fault)}")
        from_s, until_s = float(match[2] or 0), float(match[3]) if match[3] else None
        if until_s is not None and until_s <= from_s:
            raise ValueError(f"{text!r} ends before it begins")
        return cls(Fault(match[1]), from_s, until_s)


# How many of a faulty meter's frames are hit.
_DAMAGED_SHARE = 0.2


def damaged(frame: bytes, faults: set[Fault], chance: random.Random) -> bytes:
    if Fault.FLIPPED_BITS in faults and chance.random() < _DAMAGED_SHARE:
        flipped = int.from_bytes(frame) ^ 1 << chance.randrange(8 * len(frame))
        return flipped.to_bytes(len(frame))
    if Fault.CUT_FRAMES in faults and chance.random() < _DAMAGED_SHARE:
        return frame[: chance.randrange(2, len(frame))]
    return frame


def collided(first: bytes, second: bytes) -> bytes:
    """Two senders at once: the line is low wherever either pulls it low."""
    size = max(len(first), len(second))
    both = int.from_bytes(first.ljust(size, b"\xff")) & int.from_bytes(second.ljust(size, b"\xff"))
    return both.to_bytes(size)
