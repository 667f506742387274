"""From the bytes of an INFO interface to telegrams."""

from lmn.faults import Damage
from lmn.sml.codec import SmlError
from lmn.sml.lists import read_telegrams
from lmn.sml.transport import Deframer, Frame
from lmn.telegram import Telegram


def decode_frame(frame: Frame | Damage) -> list[Telegram] | list[Damage]:
    if isinstance(frame, Damage):
        return [frame]
    try:
        return read_telegrams(frame.payload)
    except SmlError as error:
        return [Damage(str(error))]


class TelegramStream(Deframer):
    def telegrams(self, data: bytes) -> list[Telegram | Damage]:
        """Takes the next bytes, in pieces of any size."""
        return [found for frame in self.feed(data) for found in decode_frame(frame)]
