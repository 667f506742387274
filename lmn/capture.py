"""A recording of a meter, binary or hex text, told apart by its content."""

from collections.abc import Iterator

from lmn.faults import Damage
from lmn.hex_text import as_text, hex_digits
from lmn.sml.stream import TelegramStream
from lmn.sml.transport import START
from lmn.telegram import Telegram
from lmn.wmbus.decode import decode_frame, frames_in_bytes, frames_in_lines

_PIECE = 4096


def _digits(text: str) -> str:
    """Lines that are not hex are passed over."""
    return "".join(filter(None, map(hex_digits, text.splitlines())))


def line_bytes(content: bytes) -> bytes:
    """The bytes that were on an SML line."""
    text = as_text(content)
    if text is None:
        return content
    # Frame by frame, so that one lost digit does not shift all that follows.
    frames = _digits(text).split(START.hex())
    return START.join(bytes.fromhex(frame[: len(frame) // 2 * 2]) for frame in frames)


def _radio_frames(content: bytes) -> list[bytes | Damage]:
    text = as_text(content)
    if text is None:
        return list(frames_in_bytes(content))
    by_line = list(frames_in_lines(text.splitlines()))
    if any(isinstance(frame, bytes) for frame in by_line) or len(digits := _digits(text)) % 2:
        return by_line
    wrapped = list(frames_in_bytes(bytes.fromhex(digits)))
    return wrapped if wrapped and isinstance(wrapped[-1], bytes) else by_line


def read_capture(content: bytes, key: bytes | None = None) -> Iterator[Telegram | Damage]:
    """SML, or else wM-Bus, which may need its `key`."""
    data = line_bytes(content)
    if START in data:
        stream = TelegramStream()
        for at in range(0, len(data), _PIECE):
            yield from stream.telegrams(data[at : at + _PIECE])
    else:
        yield from (decode_frame(frame, key) for frame in _radio_frames(content))


def decode_capture(content: bytes) -> list[Telegram]:
    """The good telegrams in a file's content."""
    return [found for found in read_capture(content) if isinstance(found, Telegram)]
