"""From wM-Bus frames to telegrams."""

from collections.abc import Iterator

from lmn.faults import Damage
from lmn.telegram import Telegram
from lmn.wmbus.layers import Envelope, read_envelope
from lmn.wmbus.link import WmbusError, frame_in_line, split_frame
from lmn.wmbus.records import read_values
from lmn.wmbus.security import open_envelope

_ELECTRICITY = 0x02
_LONGEST_FRAME = 290


def read_telegram(envelope: Envelope, key: bytes | None) -> Telegram:
    values = read_values(open_envelope(envelope, key))
    # A heat meter counts watt-hours too.
    is_electricity = envelope.address[-1] == _ELECTRICITY
    return Telegram(envelope.address, envelope.meter_id, None, values if is_electricity else ())


def decode_frame(frame: bytes | Damage, key: bytes | None) -> Telegram | Damage:
    if isinstance(frame, Damage):
        return frame
    try:
        return read_telegram(read_envelope(frame), key)
    except WmbusError as error:
        return Damage(str(error))


def frames_in_lines(lines: list[str]) -> Iterator[bytes | Damage]:
    for line in lines:
        try:
            if frame := frame_in_line(line):
                yield frame
        except WmbusError as error:
            yield Damage(str(error))


def frames_in_bytes(data: bytes) -> Iterator[bytes | Damage]:
    """Nothing marks a frame's start, so all after a damaged one is lost."""
    try:
        at = 0
        while at < len(data):
            piece = data[at : at + _LONGEST_FRAME]
            frame, rest = split_frame(piece)
            at += len(piece) - len(rest)
            yield frame
    except WmbusError as error:
        yield Damage(str(error))
