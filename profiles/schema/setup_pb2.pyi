from profiles.schema import link_pb2 as _link_pb2
from profiles.schema import rules_pb2 as _rules_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Plant(_message.Message):
    __slots__ = ("min_power_w", "rated_power_w")
    MIN_POWER_W_FIELD_NUMBER: _ClassVar[int]
    RATED_POWER_W_FIELD_NUMBER: _ClassVar[int]
    min_power_w: int
    rated_power_w: int
    def __init__(self, min_power_w: _Optional[int] = ..., rated_power_w: _Optional[int] = ...) -> None: ...

class Device(_message.Message):
    __slots__ = ("certificate_pem", "ski", "fingerprint", "pairing_until", "link", "operator", "meter_id", "heartbeat_timeout_s", "confirm_within_s", "min_power_w", "rated_power_w", "plants")
    class PlantsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Plant
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Plant, _Mapping]] = ...) -> None: ...
    CERTIFICATE_PEM_FIELD_NUMBER: _ClassVar[int]
    SKI_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    PAIRING_UNTIL_FIELD_NUMBER: _ClassVar[int]
    LINK_FIELD_NUMBER: _ClassVar[int]
    OPERATOR_FIELD_NUMBER: _ClassVar[int]
    METER_ID_FIELD_NUMBER: _ClassVar[int]
    HEARTBEAT_TIMEOUT_S_FIELD_NUMBER: _ClassVar[int]
    CONFIRM_WITHIN_S_FIELD_NUMBER: _ClassVar[int]
    MIN_POWER_W_FIELD_NUMBER: _ClassVar[int]
    RATED_POWER_W_FIELD_NUMBER: _ClassVar[int]
    PLANTS_FIELD_NUMBER: _ClassVar[int]
    certificate_pem: str
    ski: bytes
    fingerprint: bytes
    pairing_until: int
    link: _link_pb2.Link
    operator: str
    meter_id: str
    heartbeat_timeout_s: int
    confirm_within_s: int
    min_power_w: int
    rated_power_w: int
    plants: _containers.MessageMap[str, Plant]
    def __init__(self, certificate_pem: _Optional[str] = ..., ski: _Optional[bytes] = ..., fingerprint: _Optional[bytes] = ..., pairing_until: _Optional[int] = ..., link: _Optional[_Union[_link_pb2.Link, _Mapping]] = ..., operator: _Optional[str] = ..., meter_id: _Optional[str] = ..., heartbeat_timeout_s: _Optional[int] = ..., confirm_within_s: _Optional[int] = ..., min_power_w: _Optional[int] = ..., rated_power_w: _Optional[int] = ..., plants: _Optional[_Mapping[str, Plant]] = ...) -> None: ...

class User(_message.Message):
    __slots__ = ("password", "certificate_pem")
    PASSWORD_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_PEM_FIELD_NUMBER: _ClassVar[int]
    password: str
    certificate_pem: str
    def __init__(self, password: _Optional[str] = ..., certificate_pem: _Optional[str] = ...) -> None: ...

class Meter(_message.Message):
    __slots__ = ("interface", "port", "key", "operator", "transformer_ratio", "netting")
    class Interface(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        INFO: _ClassVar[Meter.Interface]
        LMN: _ClassVar[Meter.Interface]
        WMBUS: _ClassVar[Meter.Interface]
    INFO: Meter.Interface
    LMN: Meter.Interface
    WMBUS: Meter.Interface
    INTERFACE_FIELD_NUMBER: _ClassVar[int]
    PORT_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    OPERATOR_FIELD_NUMBER: _ClassVar[int]
    TRANSFORMER_RATIO_FIELD_NUMBER: _ClassVar[int]
    NETTING_FIELD_NUMBER: _ClassVar[int]
    interface: Meter.Interface
    port: str
    key: bytes
    operator: str
    transformer_ratio: int
    netting: bool
    def __init__(self, interface: _Optional[_Union[Meter.Interface, str]] = ..., port: _Optional[str] = ..., key: _Optional[bytes] = ..., operator: _Optional[str] = ..., transformer_ratio: _Optional[int] = ..., netting: _Optional[bool] = ...) -> None: ...
