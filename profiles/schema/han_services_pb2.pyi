from profiles.schema import rules_pb2 as _rules_pb2
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class Proxy(_message.Message):
    __slots__ = ("cls_id", "address", "certificate_pem", "device_address")
    CLS_ID_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_PEM_FIELD_NUMBER: _ClassVar[int]
    DEVICE_ADDRESS_FIELD_NUMBER: _ClassVar[int]
    cls_id: str
    address: str
    certificate_pem: str
    device_address: str
    def __init__(self, cls_id: _Optional[str] = ..., address: _Optional[str] = ..., certificate_pem: _Optional[str] = ..., device_address: _Optional[str] = ...) -> None: ...

class GwaTime(_message.Message):
    __slots__ = ("time",)
    TIME_FIELD_NUMBER: _ClassVar[int]
    time: int
    def __init__(self, time: _Optional[int] = ...) -> None: ...
