from google.protobuf import descriptor_pb2 as _descriptor_pb2
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor
RULE_FIELD_NUMBER: _ClassVar[int]
rule: _descriptor.FieldDescriptor

class Rule(_message.Message):
    __slots__ = ("needed", "id", "min", "max", "max_length", "hex_bytes")
    NEEDED_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    MIN_FIELD_NUMBER: _ClassVar[int]
    MAX_FIELD_NUMBER: _ClassVar[int]
    MAX_LENGTH_FIELD_NUMBER: _ClassVar[int]
    HEX_BYTES_FIELD_NUMBER: _ClassVar[int]
    needed: bool
    id: bool
    min: int
    max: int
    max_length: int
    hex_bytes: int
    def __init__(self, needed: _Optional[bool] = ..., id: _Optional[bool] = ..., min: _Optional[int] = ..., max: _Optional[int] = ..., max_length: _Optional[int] = ..., hex_bytes: _Optional[int] = ...) -> None: ...
