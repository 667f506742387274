"""wM-Bus frames as receivers hand them over: with the radio's checksums or without."""

import re
from collections.abc import Callable

from crcmod.predefined import mkPredefinedCrcFun

from lmn.hex_text import hex_digits

_crc: Callable[[bytes], int] = mkPredefinedCrcFun("crc-16-en-13757")

HEADER_BYTES = 10
# The control fields of frames in which a meter sends data.
_FROM_METER = (0x44, 0x46, 0x48, 0x08, 0x18, 0x28, 0x38)
_FORMAT_A_BLOCK = 16
_FORMAT_B_BLOCK = 126
# A CUL may add the link quality and the signal strength.
_CUL_EXTRA_BYTES = 2

_RTL_WMBUS = re.compile(r"(?:\w+;)?[CTS][12];(?P<crc_ok>[01]);.*;0x(?P<hex>[0-9A-Fa-f]+);?")
_RTL_WMBUS_START = re.compile(r"(?:\w+;)?[CTS][12][;,\t]")
_PADDING = str.maketrans("", "", ' "')
_CUL = re.compile(r"[bB](?P<format_b>Y?)(?P<hex>(?:[0-9A-Fa-f]{2})+)")


class WmbusError(ValueError):
    """A telegram cannot be used. The text names the cause."""


def _checked(block: bytes) -> bool:
    return len(block) > 2 and _crc(block[:-2]) == int.from_bytes(block[-2:])


def _without_checksums(data: bytes, sizes: list[int]) -> tuple[bytes, bytes] | None:
    frame = b""
    for size in sizes:
        block, data = data[: size + 2], data[size + 2 :]
        if len(block) < size + 2 or not _checked(block):
            return None
        frame += block[:-2]
    return frame, data


def _blocks(length: int, size: int) -> list[int]:
    return [min(size, length - at) for at in range(0, length, size)]


def split_frame(data: bytes, checksums_needed: bool = False) -> tuple[bytes, bytes]:
    """The first frame, from its length field on and without checksums, and what follows it."""
    if len(data) <= HEADER_BYTES or data[0] < HEADER_BYTES or data[1] not in _FROM_METER:
        raise WmbusError("it is neither SML nor a wM-Bus frame from a meter")
    length = data[0] + 1
    # Format A's length leaves the checksums out. Format B's counts them.
    format_a = [HEADER_BYTES, *_blocks(length - HEADER_BYTES, _FORMAT_A_BLOCK)]
    format_b = [size - 2 for size in _blocks(length, _FORMAT_B_BLOCK + 2)]
    if split := _without_checksums(data, format_a) or _without_checksums(data, format_b):
        return split
    if checksums_needed or _checked(data[: HEADER_BYTES + 2]):
        raise WmbusError("a frame's checksum is wrong")
    if len(data) < length:
        raise WmbusError("a frame is shorter than its length field says")
    return data[:length], data[length:]


def frame_in_line(line: str) -> bytes | None:
    """Reads bare hex and the lines of rtl-wmbus and CUL sticks. None for any other text."""
    line = line.strip().lstrip("\ufeff")
    extra, checksums_needed = 0, False
    digits: str | None
    if match := _RTL_WMBUS.fullmatch(line.translate(_PADDING)):
        if match["crc_ok"] == "0":
            raise WmbusError("a frame's checksum is wrong")
        digits = match["hex"]
    elif _RTL_WMBUS_START.match(line.translate(_PADDING)):
        raise WmbusError("a line of rtl-wmbus is not like T1;1;1;time;97;148;id;0x2e44…")
    elif match := _CUL.fullmatch(line):
        digits, extra, checksums_needed = match["hex"], _CUL_EXTRA_BYTES, bool(match["format_b"])
    elif not (digits := hex_digits(line.removeprefix("telegram="))):
        return None
    if len(digits) % 2:
        raise WmbusError("a line has an odd number of hex digits")
    frame, rest = split_frame(bytes.fromhex(digits), checksums_needed)
    if len(rest) > extra:
        raise WmbusError("a frame is longer than its length field says")
    return frame
