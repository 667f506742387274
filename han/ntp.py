"""NTP inside TLS (HKS.NTP-TLS): one bare NTPv4 header each way, as often as the client asks."""

import asyncio
import struct
from collections.abc import Callable
from typing import NamedTuple, cast

from profiles.times import SECOND, Micros

PACKET_BYTES = 48
IDLE_TIMEOUT_S = 1100  # NTP's longest usual poll is 1,024 s.

# RFC 5905, figure 8.
_HEADER = struct.Struct(">BBBbII4sQ8sQQ")
_CLIENT, _SERVER = 3, 4
_UNSYNCHRONISED = 3
_SECONDS_FROM_1900_TO_1970 = 2_208_988_800
_PRECISION = -10  # A millisecond: the times are taken in the event loop, not at the wire.
# The system's time source is not known here. This is how NTP servers name a local clock.
_LOCAL_STRATUM, _LOCAL_CLOCK = 10, bytes([127, 127, 1, 1])
_MAX_DISPERSION: Micros = 16 * SECOND


class TimeReading(NamedTuple):
    time: Micros
    # How far from legal time it may be. None if the gateway does not vouch for it.
    max_error: Micros | None


def starts_request(first_byte: int) -> bool:
    """Version 3 or 4 in client mode. No HTTP method starts with such a byte in practice."""
    return first_byte & 7 == _CLIENT and first_byte >> 3 & 7 in (3, 4)


def answer(request: bytes, reading: TimeReading) -> bytes:
    now = _timestamp(reading.time)
    if reading.max_error is None:
        # Clients discard this answer instead of setting their clock by it.
        leap, stratum, source, error, last_set = _UNSYNCHRONISED, 0, b"INIT", _MAX_DISPERSION, 0
    else:
        leap, stratum, source, last_set = 0, _LOCAL_STRATUM, _LOCAL_CLOCK, now
        error = min(reading.max_error, _MAX_DISPERSION)
    first_byte = leap << 6 | request[0] & 0b111000 | _SERVER
    poll, origin = request[2], request[40:48]
    dispersion = (error << 16) // SECOND
    return _HEADER.pack(
        first_byte, stratum, poll, _PRECISION, 0, dispersion, source, last_set, origin, now, now
    )


def _timestamp(time: Micros) -> int:
    """The count starts again in 2036; clients work out the era."""
    return ((time + _SECONDS_FROM_1900_TO_1970 * SECOND) << 32) // SECOND % 2**64


class NtpService(asyncio.Protocol):
    def __init__(self, read_clock: Callable[[], TimeReading]) -> None:
        self._read_clock = read_clock
        self._received = bytearray()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._start_idling()

    def data_received(self, data: bytes) -> None:
        self._received += data
        while len(self._received) >= PACKET_BYTES:
            request = bytes(self._received[:PACKET_BYTES])
            del self._received[:PACKET_BYTES]
            if not starts_request(request[0]):
                # Nothing marks where the next packet starts.
                self._transport.close()
                return
            self._transport.write(answer(request, self._read_clock()))
        self._idle.cancel()
        self._start_idling()

    def pause_writing(self) -> None:
        self._transport.pause_reading()

    def resume_writing(self) -> None:
        self._transport.resume_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self._idle.cancel()

    def _start_idling(self) -> None:
        self._idle = asyncio.get_running_loop().call_later(IDLE_TIMEOUT_S, self._transport.close)
