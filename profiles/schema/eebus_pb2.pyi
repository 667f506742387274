from profiles.schema import rules_pb2 as _rules_pb2
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class EebusLink(_message.Message):
    __slots__ = ("ski", "address", "failsafe_consumption_w", "failsafe_production_w", "failsafe_duration_s", "production_sign")
    class Sign(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        NEGATIVE: _ClassVar[EebusLink.Sign]
        POSITIVE: _ClassVar[EebusLink.Sign]
    NEGATIVE: EebusLink.Sign
    POSITIVE: EebusLink.Sign
    SKI_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    FAILSAFE_CONSUMPTION_W_FIELD_NUMBER: _ClassVar[int]
    FAILSAFE_PRODUCTION_W_FIELD_NUMBER: _ClassVar[int]
    FAILSAFE_DURATION_S_FIELD_NUMBER: _ClassVar[int]
    PRODUCTION_SIGN_FIELD_NUMBER: _ClassVar[int]
    ski: bytes
    address: str
    failsafe_consumption_w: int
    failsafe_production_w: int
    failsafe_duration_s: int
    production_sign: EebusLink.Sign
    def __init__(self, ski: _Optional[bytes] = ..., address: _Optional[str] = ..., failsafe_consumption_w: _Optional[int] = ..., failsafe_production_w: _Optional[int] = ..., failsafe_duration_s: _Optional[int] = ..., production_sign: _Optional[_Union[EebusLink.Sign, str]] = ...) -> None: ...
