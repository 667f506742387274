"""The status word that a meter sends with its registers.

Base meters use table 13 of the FNN's Lastenheft Basiszähler, and mark it with a low byte of 04.
Older meters' words differ by maker: bit 6 is a lost phase in one, and "running" in another. Public
descriptions agree only that bit 0 is a fault, so no other bit of theirs counts.
"""

from functools import lru_cache

FNN_MARK = 0x04
RUNNING = 1 << 8
MAGNETIC_FIELD = 1 << 9
COVER_OPENED = 1 << 10
EXPORTING = 1 << 11
FATAL_FAULT = 1 << 17

_FATAL = "the meter reports a fatal fault"
_FNN_FAULTS = {
    FATAL_FAULT: _FATAL,
    MAGNETIC_FIELD: "the meter reports tampering with a magnet",
    COVER_OPENED: "the meter reports tampering with its terminal cover or seal",
}
_OLDER_FAULTS = {1 << 0: _FATAL}


def is_fnn_word(status: int) -> bool:
    return status & 0xFF == FNN_MARK


@lru_cache(maxsize=64)
def status_fault(status: int) -> str | None:
    """Why a reading with this status cannot be relied on, or None if it can."""
    faults = _FNN_FAULTS if is_fnn_word(status) else _OLDER_FAULTS
    return "; ".join(text for bit, text in faults.items() if status & bit) or None
