"""The checksums of SML and HDLC."""

from collections.abc import Callable

from crcmod.predefined import mkPredefinedCrcFun

x25: Callable[[bytes], int] = mkPredefinedCrcFun("x-25")
_kermit: Callable[[bytes], int] = mkPredefinedCrcFun("kermit")


def x25_bytes(data: bytes) -> bytes:
    """CRC-16/X-25 as it travels: low byte first."""
    return x25(data).to_bytes(2, "little")


def sml_crc_holds(data: bytes, sent: int) -> bool:
    """`sent` is the checksum's bytes read as a big-endian number.

    Some meters send CRC-16/KERMIT, high byte first, where SML asks for X-25.
    """
    crc = x25(data)
    return sent == (crc & 0xFF) << 8 | crc >> 8 or sent == _kermit(data)
