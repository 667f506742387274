"""A meter's side of SML: takes a request file apart and puts the answers together."""

from collections.abc import Mapping
from typing import Protocol

from lmn.sml.attention import Code, attention_body
from lmn.sml.codec import Element, SmlError, list_of, octets
from lmn.sml.messages import (
    CLOSE,
    Message,
    Outgoing,
    Tag,
    fields,
    open_response,
    read_messages,
    write_file,
)
from lmn.sml.parameters import VALUE, read_tree, write_tree


class Parameters(Protocol):
    def get(self, name: bytes) -> Mapping[int, bytes] | Code: ...

    def set(self, name: bytes, value: Element) -> Code: ...


def answer_file(
    payload: bytes, server_id: bytes, seconds_index: int, parameters: Parameters
) -> bytes:
    answers = []
    for message in read_messages(payload):
        outcome = _answer(message, server_id, seconds_index, parameters)
        if isinstance(outcome, Code):
            outcome = Tag.ATTENTION, attention_body(server_id, outcome)
        answers.append(Outgoing(_octets(message.transaction_id), *outcome))
    return write_file(answers)


def _octets(element: Element) -> bytes:
    if not isinstance(element, bytes):
        raise SmlError("an id or a name is not an octet string")
    return element


def _answer(
    message: Message, server_id: bytes, seconds_index: int, parameters: Parameters
) -> tuple[Tag, bytes] | Code:
    if message.group or message.abort_on_error:
        return Code.REQUEST_NOT_CARRIED_OUT  # FBZ_0072
    if message.tag == Tag.OPEN_REQUEST:
        client_id, file_id = map(_octets, fields(message.body, 7, "an open request")[1:3])
        return Tag.OPEN_RESPONSE, open_response(client_id, file_id, server_id, seconds_index)
    if message.tag == Tag.CLOSE_REQUEST:
        return Tag.CLOSE_RESPONSE, CLOSE
    if message.tag not in (Tag.GET_PARAMETER_REQUEST, Tag.SET_PARAMETER_REQUEST):
        return Code.UNEXPECTED_MESSAGE
    addressee, _, _, path, tree = fields(message.body, 5, "a parameter request")
    if addressee not in (None, server_id):
        return Code.SERVER_ID_NOT_AVAILABLE
    name = _octets(fields(path, 1, "a parameter's path")[0])
    if message.tag == Tag.SET_PARAMETER_REQUEST:
        return parameters.set(name, read_tree(tree)[1].get(VALUE))
    attributes = parameters.get(name)
    if isinstance(attributes, Code):
        return attributes
    body = list_of(octets(server_id), list_of(octets(name)), write_tree(name, attributes))
    return Tag.GET_PARAMETER_RESPONSE, body
