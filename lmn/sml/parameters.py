"""Reading and setting a meter's parameters: request files, and the answers to them.

A parameter is a COSEM object. It travels as a tree whose children are its attributes, by number.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from lmn.sml.attention import Attention
from lmn.sml.codec import ABSENT, Element, SmlError, list_of, octets, unsigned
from lmn.sml.messages import (
    CLOSE,
    Message,
    Tag,
    fields,
    read_messages,
    read_seconds,
    write_message,
)
from lmn.sml.transport import framed

VALUE = 2

_CLIENT_ID = b"smgw"
_PLAIN_VALUE = 1

Attributes: TypeAlias = dict[int, Element]
Result: TypeAlias = Attributes | Attention


class Request(NamedTuple):
    name: bytes
    # An encoded element to set as the value, or None to read.
    new_value: bytes | None = None


class Answers(NamedTuple):
    # When the meter sent them (FBZ_0073).
    seconds_index: int
    results: dict[Request, Result]


def write_tree(name: bytes, attributes: Mapping[int, bytes]) -> bytes:
    children = (
        list_of(octets(number.to_bytes(2)), list_of(unsigned(_PLAIN_VALUE, 1), value), ABSENT)
        for number, value in attributes.items()
    )
    return list_of(octets(name), ABSENT, list_of(*children))


def read_tree(tree: Element) -> tuple[Element, Attributes]:
    name, _, children = fields(tree, 3, "a parameter")
    if not isinstance(children, list):
        raise SmlError("a parameter has no attributes")
    attributes = {}
    for child in children:
        number, value, _ = fields(child, 3, "an attribute")
        if not isinstance(number, bytes):
            raise SmlError("an attribute has no number")
        attributes[int.from_bytes(number)] = fields(value, 2, "an attribute's value")[1]
    return name, attributes


def _transaction_id(position: int) -> bytes:
    return position.to_bytes(2)


def _write_request(server_id: bytes, position: int, request: Request) -> bytes:
    name, new_value = request
    tag, last = Tag.GET_PARAMETER_REQUEST, ABSENT
    if new_value is not None:
        tag, last = Tag.SET_PARAMETER_REQUEST, write_tree(name, {VALUE: new_value})
    body = list_of(octets(server_id), ABSENT, ABSENT, list_of(octets(name)), last)
    return write_message(_transaction_id(position), tag, body)


# The same registers are asked for every second. What is set may be a key, and is not kept.
_write_reading_request = lru_cache(maxsize=1024)(_write_request)


def write_requests(server_id: bytes, file_id: bytes, requests: Sequence[Request]) -> bytes:
    opening = list_of(ABSENT, *map(octets, (_CLIENT_ID, file_id, server_id)), *[ABSENT] * 3)
    messages = [write_message(_transaction_id(0), Tag.OPEN_REQUEST, opening)]
    for position, request in enumerate(requests, 1):
        write = _write_reading_request if request.new_value is None else _write_request
        messages.append(write(server_id, position, request))
    messages.append(write_message(_transaction_id(len(messages)), Tag.CLOSE_REQUEST, CLOSE))
    return framed(b"".join(messages))


def read_answers(
    payload: bytes, server_id: bytes, file_id: bytes, requests: Sequence[Request]
) -> Answers:
    messages = read_messages(payload)
    if messages and messages[0].tag == Tag.ATTENTION:
        raise SmlError(f"the whole request is refused: {Attention.read(messages[0].body)}")
    expected_ids = [_transaction_id(n) for n in range(len(requests) + 2)]
    if [message.transaction_id for message in messages] != expected_ids:
        raise SmlError("the answers do not match the requests")
    opening, *answers, closing = messages
    if (opening.tag, closing.tag) != (Tag.OPEN_RESPONSE, Tag.CLOSE_RESPONSE):
        raise SmlError("the answers are not opened and closed")
    _, _, answered_file, sender, time, _ = fields(opening.body, 6, "an open response")
    if (answered_file, sender) != (file_id, server_id):
        raise SmlError("the answers are for another request, or from another meter")
    seconds = read_seconds(time)
    if seconds is None or not 0 <= seconds < 2**32:
        raise SmlError("the answers carry no seconds index")
    pairs = zip(requests, answers, strict=True)
    return Answers(seconds, {request: _result(request, answer) for request, answer in pairs})


def _result(request: Request, answer: Message) -> Result:
    if answer.tag == Tag.ATTENTION:
        return Attention.read(answer.body)
    if answer.tag == Tag.GET_PARAMETER_RESPONSE and request.new_value is None:
        name, attributes = read_tree(fields(answer.body, 3, "a parameter response")[2])
        if name == request.name:
            return attributes
    raise SmlError("an answer is not about what was asked")
