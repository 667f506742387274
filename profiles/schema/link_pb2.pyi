from profiles.schema import eebus_pb2 as _eebus_pb2
from profiles.schema import profile_pb2 as _profile_pb2
from profiles.schema import rules_pb2 as _rules_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class RelayStep(_message.Message):
    __slots__ = ("from_w", "on")
    FROM_W_FIELD_NUMBER: _ClassVar[int]
    ON_FIELD_NUMBER: _ClassVar[int]
    from_w: int
    on: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, from_w: _Optional[int] = ..., on: _Optional[_Iterable[str]] = ...) -> None: ...

class RelayLink(_message.Message):
    __slots__ = ("bank", "direction", "coding", "steps")
    class Coding(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        FIXED: _ClassVar[RelayLink.Coding]
        BINARY: _ClassVar[RelayLink.Coding]
    FIXED: RelayLink.Coding
    BINARY: RelayLink.Coding
    BANK_FIELD_NUMBER: _ClassVar[int]
    DIRECTION_FIELD_NUMBER: _ClassVar[int]
    CODING_FIELD_NUMBER: _ClassVar[int]
    STEPS_FIELD_NUMBER: _ClassVar[int]
    bank: str
    direction: _profile_pb2.Direction
    coding: RelayLink.Coding
    steps: _containers.RepeatedCompositeFieldContainer[RelayStep]
    def __init__(self, bank: _Optional[str] = ..., direction: _Optional[_Union[_profile_pb2.Direction, str]] = ..., coding: _Optional[_Union[RelayLink.Coding, str]] = ..., steps: _Optional[_Iterable[_Union[RelayStep, _Mapping]]] = ...) -> None: ...

class Iec101Link(_message.Message):
    __slots__ = ("port", "point_list", "link_address", "common_address")
    PORT_FIELD_NUMBER: _ClassVar[int]
    POINT_LIST_FIELD_NUMBER: _ClassVar[int]
    LINK_ADDRESS_FIELD_NUMBER: _ClassVar[int]
    COMMON_ADDRESS_FIELD_NUMBER: _ClassVar[int]
    port: str
    point_list: str
    link_address: int
    common_address: int
    def __init__(self, port: _Optional[str] = ..., point_list: _Optional[str] = ..., link_address: _Optional[int] = ..., common_address: _Optional[int] = ...) -> None: ...

class Link(_message.Message):
    __slots__ = ("eebus", "relay", "iec101")
    EEBUS_FIELD_NUMBER: _ClassVar[int]
    RELAY_FIELD_NUMBER: _ClassVar[int]
    IEC101_FIELD_NUMBER: _ClassVar[int]
    eebus: _eebus_pb2.EebusLink
    relay: RelayLink
    iec101: Iec101Link
    def __init__(self, eebus: _Optional[_Union[_eebus_pb2.EebusLink, _Mapping]] = ..., relay: _Optional[_Union[RelayLink, _Mapping]] = ..., iec101: _Optional[_Union[Iec101Link, _Mapping]] = ...) -> None: ...

class LinkCommand(_message.Message):
    __slots__ = ("command",)
    COMMAND_FIELD_NUMBER: _ClassVar[int]
    command: str
    def __init__(self, command: _Optional[str] = ...) -> None: ...
