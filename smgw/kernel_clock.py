"""What Linux knows of its clock. Setting the clock is left to the system's NTP client."""

import ctypes
import sys

from profiles.times import Micros

_STA_UNSYNC = 0x40


class _Timex(ctypes.Structure):
    """The start of `struct timex`, and room for the rest."""

    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("esterror", ctypes.c_long),
        ("status", ctypes.c_int),
        ("rest", ctypes.c_byte * 256),
    )


_libc = ctypes.CDLL(None)


def max_error() -> Micros | None:
    """The kernel's bound on the clock's error. None unless an NTP client keeps it in step."""
    timex = _Timex()  # With no mode set, the call only reads.
    if sys.platform != "linux" or _libc.adjtimex(ctypes.byref(timex)) < 0:
        return None
    return None if timex.status & _STA_UNSYNC else int(timex.maxerror)
