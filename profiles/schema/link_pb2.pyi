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

class Iec101Line(_message.Message):
    __slots__ = ("baud_rate", "parity", "link_address_octets", "cause_octets", "common_address_octets", "ioa_octets", "response_timeout_ms", "time_zone")
    class Parity(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        EVEN: _ClassVar[Iec101Line.Parity]
        NONE: _ClassVar[Iec101Line.Parity]
    EVEN: Iec101Line.Parity
    NONE: Iec101Line.Parity
    BAUD_RATE_FIELD_NUMBER: _ClassVar[int]
    PARITY_FIELD_NUMBER: _ClassVar[int]
    LINK_ADDRESS_OCTETS_FIELD_NUMBER: _ClassVar[int]
    CAUSE_OCTETS_FIELD_NUMBER: _ClassVar[int]
    COMMON_ADDRESS_OCTETS_FIELD_NUMBER: _ClassVar[int]
    IOA_OCTETS_FIELD_NUMBER: _ClassVar[int]
    RESPONSE_TIMEOUT_MS_FIELD_NUMBER: _ClassVar[int]
    TIME_ZONE_FIELD_NUMBER: _ClassVar[int]
    baud_rate: int
    parity: Iec101Line.Parity
    link_address_octets: int
    cause_octets: int
    common_address_octets: int
    ioa_octets: int
    response_timeout_ms: int
    time_zone: str
    def __init__(self, baud_rate: _Optional[int] = ..., parity: _Optional[_Union[Iec101Line.Parity, str]] = ..., link_address_octets: _Optional[int] = ..., cause_octets: _Optional[int] = ..., common_address_octets: _Optional[int] = ..., ioa_octets: _Optional[int] = ..., response_timeout_ms: _Optional[int] = ..., time_zone: _Optional[str] = ...) -> None: ...

class Iec101Link(_message.Message):
    __slots__ = ("port", "point_list", "link_address", "common_address", "ioa2", "ioa3", "addresses", "line")
    class AddressesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    PORT_FIELD_NUMBER: _ClassVar[int]
    POINT_LIST_FIELD_NUMBER: _ClassVar[int]
    LINK_ADDRESS_FIELD_NUMBER: _ClassVar[int]
    COMMON_ADDRESS_FIELD_NUMBER: _ClassVar[int]
    IOA2_FIELD_NUMBER: _ClassVar[int]
    IOA3_FIELD_NUMBER: _ClassVar[int]
    ADDRESSES_FIELD_NUMBER: _ClassVar[int]
    LINE_FIELD_NUMBER: _ClassVar[int]
    port: str
    point_list: str
    link_address: int
    common_address: int
    ioa2: int
    ioa3: int
    addresses: _containers.ScalarMap[str, int]
    line: Iec101Line
    def __init__(self, port: _Optional[str] = ..., point_list: _Optional[str] = ..., link_address: _Optional[int] = ..., common_address: _Optional[int] = ..., ioa2: _Optional[int] = ..., ioa3: _Optional[int] = ..., addresses: _Optional[_Mapping[str, int]] = ..., line: _Optional[_Union[Iec101Line, _Mapping]] = ...) -> None: ...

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
    __slots__ = ("command", "value", "state", "transaction_id")
    class State(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        OFF: _ClassVar[LinkCommand.State]
        ON: _ClassVar[LinkCommand.State]
        LOWER: _ClassVar[LinkCommand.State]
        HIGHER: _ClassVar[LinkCommand.State]
    OFF: LinkCommand.State
    ON: LinkCommand.State
    LOWER: LinkCommand.State
    HIGHER: LinkCommand.State
    COMMAND_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_ID_FIELD_NUMBER: _ClassVar[int]
    command: str
    value: float
    state: LinkCommand.State
    transaction_id: str
    def __init__(self, command: _Optional[str] = ..., value: _Optional[float] = ..., state: _Optional[_Union[LinkCommand.State, str]] = ..., transaction_id: _Optional[str] = ...) -> None: ...
