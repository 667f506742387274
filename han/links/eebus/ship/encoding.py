"""SHIP's frames: a type byte, then JSON in which every object is an array of one-key objects."""

import json
from enum import IntEnum
from typing import Any

from han.links.eebus.fields import Fields, ProtocolError

INIT_FRAME = b"\0\0"
LARGEST_FRAME = 256 * 1024
# A discovery reply, the deepest message there is, has about 30 levels.
_DEEPEST = 64


class FrameType(IntEnum):
    CONTROL = 1
    DATA = 2
    END = 3


def to_wire(value: Any) -> Any:
    """Keeps the order of each dict, which must be the schema's."""
    if isinstance(value, dict):
        return [{name: to_wire(item)} for name, item in value.items()]
    if isinstance(value, list):
        return [to_wire(item) for item in value]
    return value


def from_wire(value: Any, depth: int = 0) -> Any:
    if depth > _DEEPEST:
        raise ProtocolError("a message is nested too deeply")
    if isinstance(value, dict):
        value = [value]
    if not isinstance(value, list):
        return value
    if all(isinstance(item, dict) for item in value):
        return {name: from_wire(field, depth + 1) for item in value for name, field in item.items()}
    return [from_wire(item, depth + 1) for item in value]


def encode(kind: FrameType, name: str, body: Fields) -> bytes:
    return _frame(kind, {name: to_wire(body)})


def encode_data(protocol_id: str, payload: Fields) -> bytes:
    # Like the outermost message, the payload stays a plain object.
    plain = {name: to_wire(item) for name, item in payload.items()}
    header = to_wire({"protocolId": protocol_id})
    return _frame(FrameType.DATA, {"data": [{"header": header}, {"payload": plain}]})


def _frame(kind: FrameType, message: Fields) -> bytes:
    # No spaces: ship-go decodes by replacing text.
    return bytes([kind]) + json.dumps(message, separators=(",", ":")).encode()


def decode(frame: bytes) -> tuple[FrameType, str, Fields]:
    """The frame's type, and its message's name and content."""
    if len(frame) > LARGEST_FRAME:
        raise ProtocolError(f"a message is larger than {LARGEST_FRAME:,} bytes")
    if not frame or frame[0] not in tuple(FrameType):
        raise ProtocolError(f"a message has the unexpected type {frame[:1].hex() or 'none'}")
    try:
        # Some devices end their JSON with a zero byte, or write names in Latin-1.
        message = json.loads(frame[1:].rstrip(b"\0").decode(errors="replace"))
    except (ValueError, RecursionError):
        raise ProtocolError("a message is not JSON") from None
    if not isinstance(message, dict) or len(message) != 1:
        raise ProtocolError("a message is not an object with one name")
    [(name, wire)] = message.items()
    body = from_wire(wire)
    if not isinstance(body, dict):
        raise ProtocolError("a message's content is not an object")
    return FrameType(frame[0]), name, body
