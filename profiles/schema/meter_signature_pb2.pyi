from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class MeterSignature(_message.Message):
    __slots__ = ("signature", "public_key", "message")
    SIGNATURE_FIELD_NUMBER: _ClassVar[int]
    PUBLIC_KEY_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    signature: bytes
    public_key: bytes
    message: bytes
    def __init__(self, signature: _Optional[bytes] = ..., public_key: _Optional[bytes] = ..., message: _Optional[bytes] = ...) -> None: ...
