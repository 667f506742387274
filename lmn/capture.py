"""A recording of a meter, binary or hex text, told apart by its content."""

from collections.abc import Iterator

from lmn.hex_text import as_text, hex_digits
from lmn.sml.stream import TelegramStream
from lmn.sml.transport import START, Damage
from lmn.telegram import Telegram

_PIECE = 4096


def line_bytes(content: bytes) -> bytes:
    """The bytes that were on the line. Lines of text that are not hex are passed over."""
    text = as_text(content)
    if text is None:
        return content
    digits = "".join(filter(None, map(hex_digits, text.splitlines())))
    # Frame by frame, so that one lost digit does not shift all that follows.
    frames = digits.split(START.hex())
    return START.join(bytes.fromhex(frame[: len(frame) // 2 * 2]) for frame in frames)


def read_capture(content: bytes) -> Iterator[Telegram | Damage]:
    data = line_bytes(content)
    stream = TelegramStream()
    for at in range(0, len(data), _PIECE):
        yield from stream.telegrams(data[at : at + _PIECE])


def decode_capture(content: bytes) -> list[Telegram]:
    """The good telegrams in a file's content."""
    return [found for found in read_capture(content) if isinstance(found, Telegram)]
