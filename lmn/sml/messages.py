"""SML files: a row of messages, each with a checksum of its own."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from lmn.crc import sml_crc_holds, x25_bytes
from lmn.sml.codec import ABSENT, Element, SmlError, list_of, octets, read_elements, unsigned
from lmn.sml.transport import framed


class Tag(IntEnum):
    OPEN_REQUEST = 0x0100
    OPEN_RESPONSE = 0x0101
    CLOSE_REQUEST = 0x0200
    CLOSE_RESPONSE = 0x0201
    GET_PARAMETER_REQUEST = 0x0500
    GET_PARAMETER_RESPONSE = 0x0501
    SET_PARAMETER_REQUEST = 0x0600
    GET_LIST_RESPONSE = 0x0701
    ATTENTION = 0xFF01


class Message(NamedTuple):
    transaction_id: Element
    group: Element
    abort_on_error: Element
    tag: int
    body: Element


class Outgoing(NamedTuple):
    transaction_id: bytes
    tag: Tag
    body: bytes


_LIST_OF_SIX = 0x76
_SECONDS_INDEX, _LOCAL_TIMESTAMP = 1, 3

CLOSE = list_of(ABSENT)


def read_messages(payload: bytes) -> list[Message]:
    messages = []
    start = 0
    while start < len(payload):
        if payload[start] == 0:
            # The end of a message, or padding.
            start += 1
            continue
        if payload[start] != _LIST_OF_SIX:
            raise SmlError("a frame holds something other than messages")
        (transaction_id, group, abort, choice), checked = read_elements(payload, start + 1, 4)
        (crc,), end = read_elements(payload, checked, 1)
        if not isinstance(crc, int) or not sml_crc_holds(payload[start:checked], crc):
            raise SmlError("a message's checksum is wrong")
        tag, body = fields(choice, 2, "a message's body")
        if not isinstance(tag, int):
            raise SmlError("a message's tag is not a number")
        messages.append(Message(transaction_id, group, abort, tag, body))
        start = end
    return messages


def fields(element: Element, count: int, what: str) -> list[Element]:
    if not isinstance(element, list) or len(element) != count:
        raise SmlError(f"{what} is not a list of {count}")
    return element


def read_seconds(time: Element) -> int | None:
    """The seconds of any kind of time. Some meters leave out the choice around the number."""
    if isinstance(time, list) and len(time) == 2:
        kind, time = time
        if kind == _LOCAL_TIMESTAMP and isinstance(time, list) and time:
            time = time[0]
    return time if type(time) is int else None


def seconds_index(seconds: int | None) -> bytes:
    if seconds is None:
        return ABSENT
    return list_of(unsigned(_SECONDS_INDEX, 1), unsigned(seconds, 4))


def open_response(
    client_id: bytes | None, file_id: bytes, server_id: bytes, seconds: int | None
) -> bytes:
    names = map(octets, (client_id, file_id, server_id))
    return list_of(ABSENT, *names, seconds_index(seconds), ABSENT)


def write_message(transaction_id: bytes, tag: Tag, body: bytes) -> bytes:
    # FBZ_0071: group and abort-on-error are always 0.
    head = bytes([_LIST_OF_SIX]) + octets(transaction_id) + unsigned(0, 1) * 2
    checked = head + list_of(unsigned(tag, 2), body)
    return checked + unsigned(int.from_bytes(x25_bytes(checked)), 2) + b"\0"


def write_file(messages: Iterable[Outgoing]) -> bytes:
    """One transport frame around the messages."""
    return framed(b"".join(write_message(*message) for message in messages))
