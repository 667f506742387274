from profiles.schema import rules_pb2 as _rules_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class UseCase(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    AD_HOC_LIMIT: _ClassVar[UseCase]
    POWER_CURVE: _ClassVar[UseCase]
    SWITCHING_SCHEDULE: _ClassVar[UseCase]
    PROBE: _ClassVar[UseCase]

class Direction(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    CONSUMPTION: _ClassVar[Direction]
    PRODUCTION: _ClassVar[Direction]
AD_HOC_LIMIT: UseCase
POWER_CURVE: UseCase
SWITCHING_SCHEDULE: UseCase
PROBE: UseCase
CONSUMPTION: Direction
PRODUCTION: Direction

class Point(_message.Message):
    __slots__ = ("at", "power_w")
    AT_FIELD_NUMBER: _ClassVar[int]
    POWER_W_FIELD_NUMBER: _ClassVar[int]
    at: int
    power_w: int
    def __init__(self, at: _Optional[int] = ..., power_w: _Optional[int] = ...) -> None: ...

class Monitoring(_message.Message):
    __slots__ = ("meter_id", "dedicated", "interval_s", "grace_s", "max_interval_s", "tolerance_percent", "tolerance_w", "notify")
    METER_ID_FIELD_NUMBER: _ClassVar[int]
    DEDICATED_FIELD_NUMBER: _ClassVar[int]
    INTERVAL_S_FIELD_NUMBER: _ClassVar[int]
    GRACE_S_FIELD_NUMBER: _ClassVar[int]
    MAX_INTERVAL_S_FIELD_NUMBER: _ClassVar[int]
    TOLERANCE_PERCENT_FIELD_NUMBER: _ClassVar[int]
    TOLERANCE_W_FIELD_NUMBER: _ClassVar[int]
    NOTIFY_FIELD_NUMBER: _ClassVar[int]
    meter_id: str
    dedicated: bool
    interval_s: int
    grace_s: int
    max_interval_s: int
    tolerance_percent: float
    tolerance_w: int
    notify: str
    def __init__(self, meter_id: _Optional[str] = ..., dedicated: _Optional[bool] = ..., interval_s: _Optional[int] = ..., grace_s: _Optional[int] = ..., max_interval_s: _Optional[int] = ..., tolerance_percent: _Optional[float] = ..., tolerance_w: _Optional[int] = ..., notify: _Optional[str] = ...) -> None: ...

class Profile(_message.Message):
    __slots__ = ("id", "cls_id", "plant", "use_case", "direction", "valid_from", "valid_until", "points", "transaction_id", "market_id", "market_partner_id", "extra", "below_minimum_reason", "monitoring", "gateway_id", "sequence", "withdrawn")
    class ExtraEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    ID_FIELD_NUMBER: _ClassVar[int]
    CLS_ID_FIELD_NUMBER: _ClassVar[int]
    PLANT_FIELD_NUMBER: _ClassVar[int]
    USE_CASE_FIELD_NUMBER: _ClassVar[int]
    DIRECTION_FIELD_NUMBER: _ClassVar[int]
    VALID_FROM_FIELD_NUMBER: _ClassVar[int]
    VALID_UNTIL_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_ID_FIELD_NUMBER: _ClassVar[int]
    MARKET_ID_FIELD_NUMBER: _ClassVar[int]
    MARKET_PARTNER_ID_FIELD_NUMBER: _ClassVar[int]
    EXTRA_FIELD_NUMBER: _ClassVar[int]
    BELOW_MINIMUM_REASON_FIELD_NUMBER: _ClassVar[int]
    MONITORING_FIELD_NUMBER: _ClassVar[int]
    GATEWAY_ID_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    WITHDRAWN_FIELD_NUMBER: _ClassVar[int]
    id: str
    cls_id: str
    plant: str
    use_case: UseCase
    direction: Direction
    valid_from: int
    valid_until: int
    points: _containers.RepeatedCompositeFieldContainer[Point]
    transaction_id: str
    market_id: str
    market_partner_id: str
    extra: _containers.ScalarMap[str, str]
    below_minimum_reason: str
    monitoring: Monitoring
    gateway_id: str
    sequence: int
    withdrawn: bool
    def __init__(self, id: _Optional[str] = ..., cls_id: _Optional[str] = ..., plant: _Optional[str] = ..., use_case: _Optional[_Union[UseCase, str]] = ..., direction: _Optional[_Union[Direction, str]] = ..., valid_from: _Optional[int] = ..., valid_until: _Optional[int] = ..., points: _Optional[_Iterable[_Union[Point, _Mapping]]] = ..., transaction_id: _Optional[str] = ..., market_id: _Optional[str] = ..., market_partner_id: _Optional[str] = ..., extra: _Optional[_Mapping[str, str]] = ..., below_minimum_reason: _Optional[str] = ..., monitoring: _Optional[_Union[Monitoring, _Mapping]] = ..., gateway_id: _Optional[str] = ..., sequence: _Optional[int] = ..., withdrawn: _Optional[bool] = ...) -> None: ...

class Limit(_message.Message):
    __slots__ = ("direction", "plant", "limited", "power_w", "profile_id", "revision", "until", "next_change", "setpoint_w", "setpoint_profile_id", "setpoint_revision")
    DIRECTION_FIELD_NUMBER: _ClassVar[int]
    PLANT_FIELD_NUMBER: _ClassVar[int]
    LIMITED_FIELD_NUMBER: _ClassVar[int]
    POWER_W_FIELD_NUMBER: _ClassVar[int]
    PROFILE_ID_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    NEXT_CHANGE_FIELD_NUMBER: _ClassVar[int]
    SETPOINT_W_FIELD_NUMBER: _ClassVar[int]
    SETPOINT_PROFILE_ID_FIELD_NUMBER: _ClassVar[int]
    SETPOINT_REVISION_FIELD_NUMBER: _ClassVar[int]
    direction: Direction
    plant: str
    limited: bool
    power_w: int
    profile_id: str
    revision: int
    until: int
    next_change: int
    setpoint_w: int
    setpoint_profile_id: str
    setpoint_revision: int
    def __init__(self, direction: _Optional[_Union[Direction, str]] = ..., plant: _Optional[str] = ..., limited: _Optional[bool] = ..., power_w: _Optional[int] = ..., profile_id: _Optional[str] = ..., revision: _Optional[int] = ..., until: _Optional[int] = ..., next_change: _Optional[int] = ..., setpoint_w: _Optional[int] = ..., setpoint_profile_id: _Optional[str] = ..., setpoint_revision: _Optional[int] = ...) -> None: ...

class Ack(_message.Message):
    __slots__ = ("profile_id", "revision", "file", "sha256", "accepted", "reason", "confirmed_at", "power_w", "transaction_id", "gateway_id", "profile_sha256")
    PROFILE_ID_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    FILE_FIELD_NUMBER: _ClassVar[int]
    SHA256_FIELD_NUMBER: _ClassVar[int]
    ACCEPTED_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    CONFIRMED_AT_FIELD_NUMBER: _ClassVar[int]
    POWER_W_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_ID_FIELD_NUMBER: _ClassVar[int]
    GATEWAY_ID_FIELD_NUMBER: _ClassVar[int]
    PROFILE_SHA256_FIELD_NUMBER: _ClassVar[int]
    profile_id: str
    revision: int
    file: str
    sha256: bytes
    accepted: bool
    reason: str
    confirmed_at: int
    power_w: int
    transaction_id: str
    gateway_id: str
    profile_sha256: bytes
    def __init__(self, profile_id: _Optional[str] = ..., revision: _Optional[int] = ..., file: _Optional[str] = ..., sha256: _Optional[bytes] = ..., accepted: _Optional[bool] = ..., reason: _Optional[str] = ..., confirmed_at: _Optional[int] = ..., power_w: _Optional[int] = ..., transaction_id: _Optional[str] = ..., gateway_id: _Optional[str] = ..., profile_sha256: _Optional[bytes] = ...) -> None: ...
