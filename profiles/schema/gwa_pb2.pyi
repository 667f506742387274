from profiles.schema import rules_pb2 as _rules_pb2
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class Successor(_message.Message):
    __slots__ = ("certificate_pem", "url", "gateway_id")
    CERTIFICATE_PEM_FIELD_NUMBER: _ClassVar[int]
    URL_FIELD_NUMBER: _ClassVar[int]
    GATEWAY_ID_FIELD_NUMBER: _ClassVar[int]
    certificate_pem: str
    url: str
    gateway_id: str
    def __init__(self, certificate_pem: _Optional[str] = ..., url: _Optional[str] = ..., gateway_id: _Optional[str] = ...) -> None: ...
