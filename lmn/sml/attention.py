"""Attention messages: how a meter says "done", or why not."""

from enum import IntEnum

from lmn.sml.codec import ABSENT, Element, SmlError, list_of, octets
from lmn.sml.messages import fields

_PREFIX = bytes.fromhex("8181c7c7")


class Code(IntEnum):
    """The last two bytes of an attention number. The names are the messages."""

    DONE = 0xFD00
    WILL_BE_DONE_LATER = 0xFD01
    UNSPECIFIED_ERROR = 0xFE00
    UNKNOWN_IDENTIFIER = 0xFE01
    NOT_AUTHORISED = 0xFE02
    SERVER_ID_NOT_AVAILABLE = 0xFE03
    REQUEST_FILE_NOT_AVAILABLE = 0xFE04
    CANNOT_BE_WRITTEN = 0xFE05
    CANNOT_BE_READ = 0xFE06
    MEASURING_UNIT_UNREACHABLE = 0xFE07
    RAW_DATA_NOT_UNDERSTOOD = 0xFE08
    VALUE_OUT_OF_RANGE = 0xFE09
    REQUEST_NOT_CARRIED_OUT = 0xFE0A
    WRONG_CHECKSUM = 0xFE0B
    BROADCAST_NOT_SUPPORTED = 0xFE0C
    UNEXPECTED_MESSAGE = 0xFE0D
    UNKNOWN_OBJECT = 0xFE0E
    UNSUPPORTED_DATA_TYPE = 0xFE0F
    OPTIONAL_ELEMENT_NOT_SUPPORTED = 0xFE10
    NOT_POSSIBLE_RIGHT_NOW = 0xFE15
    VALUE_NOT_AVAILABLE = 0xE001


_MEANINGS = {_PREFIX + code.to_bytes(2): code.name.lower().replace("_", " ") for code in Code}


class Attention:
    def __init__(self, number: bytes) -> None:
        self._number = number

    @classmethod
    def read(cls, body: Element) -> "Attention":
        number = fields(body, 4, "an attention")[1]
        if not isinstance(number, bytes) or len(number) != 6:
            raise SmlError("an attention's number is not 6 bytes long")
        return cls(number)

    def means(self, *codes: Code) -> bool:
        return any(self._number == _PREFIX + code.to_bytes(2) for code in codes)

    def __str__(self) -> str:
        meaning = _MEANINGS.get(self._number, "a code of the maker's own")
        return f"{meaning} (attention {self._number.hex().upper()})"


def attention_body(server_id: bytes, code: Code) -> bytes:
    return list_of(octets(server_id), octets(_PREFIX + code.to_bytes(2)), ABSENT, ABSENT)
