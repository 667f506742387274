"""The status word that a meter sends with its registers.

There are two layouts. Base meters use table 13 of the FNN's Lastenheft Basiszähler, and mark it
with a low byte of 04. Any other word is taken for that of the older EDL meters.
"""

FNN_MARK = 0x04
RUNNING = 1 << 8
MAGNETIC_FIELD = 1 << 9
COVER_OPENED = 1 << 10
EXPORTING = 1 << 11
FATAL_FAULT = 1 << 17

_FATAL = "the meter reports a fatal fault"
_MAGNET = "the meter reports tampering with a magnet"
_FNN_FAULTS = {
    FATAL_FAULT: _FATAL,
    MAGNETIC_FIELD: _MAGNET,
    COVER_OPENED: "the meter reports tampering with its terminal cover or seal",
}
_EDL_FAULTS = {1 << 0: _FATAL, 1 << 6: _MAGNET}


def is_fnn_word(status: int) -> bool:
    return status & 0xFF == FNN_MARK


def status_fault(status: int) -> str | None:
    """Why a reading with this status cannot be relied on, or None if it can."""
    faults = _FNN_FAULTS if is_fnn_word(status) else _EDL_FAULTS
    return "; ".join(text for bit, text in faults.items() if status & bit) or None
