from profiles.schema import link_pb2 as _link_pb2
from profiles.schema import profile_pb2 as _profile_pb2
from profiles.schema import rules_pb2 as _rules_pb2
from profiles.schema import setup_pb2 as _setup_pb2
from profiles.schema import verdict_pb2 as _verdict_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Event(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    GATEWAY_STARTED: _ClassVar[Event]
    GATEWAY_STOPPED: _ClassVar[Event]
    CLOCK_STEPPED: _ClassVar[Event]
    LOG_GAP: _ClassVar[Event]
    LOG_PRUNED: _ClassVar[Event]
    GATEWAY_RESTORED: _ClassVar[Event]
    KEY_CHANGED: _ClassVar[Event]
    GWA_CHANGED: _ClassVar[Event]
    PROFILE_RECEIVED: _ClassVar[Event]
    PROFILE_REJECTED: _ClassVar[Event]
    PROFILE_WITHDRAWN: _ClassVar[Event]
    DEVICE_NOTIFIED: _ClassVar[Event]
    PROFILE_FETCHED: _ClassVar[Event]
    PROFILE_CONFIRMED: _ClassVar[Event]
    PROFILE_REFUSED: _ClassVar[Event]
    CONFIRMATION_OVERDUE: _ClassVar[Event]
    ACK_REJECTED: _ClassVar[Event]
    LIMIT_CHANGED: _ClassVar[Event]
    LIMIT_ACCEPTED: _ClassVar[Event]
    LIMIT_REFUSED: _ClassVar[Event]
    LIMIT_KEPT: _ClassVar[Event]
    LIMIT_EXCEEDED: _ClassVar[Event]
    LIMIT_UNVERIFIABLE: _ClassVar[Event]
    BREACH_REPORTED: _ClassVar[Event]
    FILE_RECEIVED: _ClassVar[Event]
    FILE_FETCHED: _ClassVar[Event]
    FILE_CONFIRMED: _ClassVar[Event]
    FILE_REFUSED: _ClassVar[Event]
    FILE_REJECTED: _ClassVar[Event]
    FILE_REMOVED: _ClassVar[Event]
    DEVICE_CONFIGURED: _ClassVar[Event]
    DEVICE_REMOVED: _ClassVar[Event]
    DEVICE_PAIRED: _ClassVar[Event]
    DEVICE_UNREACHABLE: _ClassVar[Event]
    DEVICE_REACHABLE: _ClassVar[Event]
    ACCESS_DENIED: _ClassVar[Event]
    CERTIFICATE_EXPIRING: _ClassVar[Event]
    LINK_FAULT: _ClassVar[Event]
    COMMAND_RECEIVED: _ClassVar[Event]
    COMMAND_ACCEPTED: _ClassVar[Event]
    COMMAND_REFUSED: _ClassVar[Event]
    USER_CONFIGURED: _ClassVar[Event]
    USER_REMOVED: _ClassVar[Event]
    METER_CONFIGURED: _ClassVar[Event]
    METER_REMOVED: _ClassVar[Event]
    METER_FAULT: _ClassVar[Event]
    METER_RECOVERED: _ClassVar[Event]
    METER_PAIRED: _ClassVar[Event]
    TARIFF_CONFIGURED: _ClassVar[Event]
    TARIFF_REMOVED: _ClassVar[Event]
    PROXY_CONFIGURED: _ClassVar[Event]
    PROXY_REMOVED: _ClassVar[Event]
    PROXY_OPENED: _ClassVar[Event]
    PROXY_CLOSED: _ClassVar[Event]
    GWA_SILENT: _ClassVar[Event]
    GWA_RETURNED: _ClassVar[Event]
    CLOCK_OFFSET: _ClassVar[Event]
    PROXY_FAILED: _ClassVar[Event]
    GWA_NOMINATED: _ClassVar[Event]
    KEY_PREPARED: _ClassVar[Event]

class Basis(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    DEVICE_RESULT: _ClassVar[Basis]
    ECHO: _ClassVar[Basis]
    READ_BACK: _ClassVar[Basis]
    DRIVEN_ONLY: _ClassVar[Basis]

class Pinning(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    GWA: _ClassVar[Pinning]
    FIRST_USE: _ClassVar[Pinning]
GATEWAY_STARTED: Event
GATEWAY_STOPPED: Event
CLOCK_STEPPED: Event
LOG_GAP: Event
LOG_PRUNED: Event
GATEWAY_RESTORED: Event
KEY_CHANGED: Event
GWA_CHANGED: Event
PROFILE_RECEIVED: Event
PROFILE_REJECTED: Event
PROFILE_WITHDRAWN: Event
DEVICE_NOTIFIED: Event
PROFILE_FETCHED: Event
PROFILE_CONFIRMED: Event
PROFILE_REFUSED: Event
CONFIRMATION_OVERDUE: Event
ACK_REJECTED: Event
LIMIT_CHANGED: Event
LIMIT_ACCEPTED: Event
LIMIT_REFUSED: Event
LIMIT_KEPT: Event
LIMIT_EXCEEDED: Event
LIMIT_UNVERIFIABLE: Event
BREACH_REPORTED: Event
FILE_RECEIVED: Event
FILE_FETCHED: Event
FILE_CONFIRMED: Event
FILE_REFUSED: Event
FILE_REJECTED: Event
FILE_REMOVED: Event
DEVICE_CONFIGURED: Event
DEVICE_REMOVED: Event
DEVICE_PAIRED: Event
DEVICE_UNREACHABLE: Event
DEVICE_REACHABLE: Event
ACCESS_DENIED: Event
CERTIFICATE_EXPIRING: Event
LINK_FAULT: Event
COMMAND_RECEIVED: Event
COMMAND_ACCEPTED: Event
COMMAND_REFUSED: Event
USER_CONFIGURED: Event
USER_REMOVED: Event
METER_CONFIGURED: Event
METER_REMOVED: Event
METER_FAULT: Event
METER_RECOVERED: Event
METER_PAIRED: Event
TARIFF_CONFIGURED: Event
TARIFF_REMOVED: Event
PROXY_CONFIGURED: Event
PROXY_REMOVED: Event
PROXY_OPENED: Event
PROXY_CLOSED: Event
GWA_SILENT: Event
GWA_RETURNED: Event
CLOCK_OFFSET: Event
PROXY_FAILED: Event
GWA_NOMINATED: Event
KEY_PREPARED: Event
DEVICE_RESULT: Basis
ECHO: Basis
READ_BACK: Basis
DRIVEN_ONLY: Basis
GWA: Pinning
FIRST_USE: Pinning

class Record(_message.Message):
    __slots__ = ("number", "time", "event", "clock_trusted", "counter", "operator", "operator_counter", "cls_id", "profile_id", "revision", "transaction_id", "market_id", "market_partner_id", "direction", "power_w", "plant", "mean_power_w", "meter_id", "reason", "use_case", "profile", "profile_sha256", "ack", "signed", "limited", "setpoint_w", "until", "measurement", "basis", "command", "round_trip_ms", "device", "meter", "user", "fingerprint", "pinned_by", "certificate", "file", "sha256", "size", "count", "late", "since", "offset_ms", "details")
    class DetailsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    EVENT_FIELD_NUMBER: _ClassVar[int]
    CLOCK_TRUSTED_FIELD_NUMBER: _ClassVar[int]
    COUNTER_FIELD_NUMBER: _ClassVar[int]
    OPERATOR_FIELD_NUMBER: _ClassVar[int]
    OPERATOR_COUNTER_FIELD_NUMBER: _ClassVar[int]
    CLS_ID_FIELD_NUMBER: _ClassVar[int]
    PROFILE_ID_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_ID_FIELD_NUMBER: _ClassVar[int]
    MARKET_ID_FIELD_NUMBER: _ClassVar[int]
    MARKET_PARTNER_ID_FIELD_NUMBER: _ClassVar[int]
    DIRECTION_FIELD_NUMBER: _ClassVar[int]
    POWER_W_FIELD_NUMBER: _ClassVar[int]
    PLANT_FIELD_NUMBER: _ClassVar[int]
    MEAN_POWER_W_FIELD_NUMBER: _ClassVar[int]
    METER_ID_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    USE_CASE_FIELD_NUMBER: _ClassVar[int]
    PROFILE_FIELD_NUMBER: _ClassVar[int]
    PROFILE_SHA256_FIELD_NUMBER: _ClassVar[int]
    ACK_FIELD_NUMBER: _ClassVar[int]
    SIGNED_FIELD_NUMBER: _ClassVar[int]
    LIMITED_FIELD_NUMBER: _ClassVar[int]
    SETPOINT_W_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    MEASUREMENT_FIELD_NUMBER: _ClassVar[int]
    BASIS_FIELD_NUMBER: _ClassVar[int]
    COMMAND_FIELD_NUMBER: _ClassVar[int]
    ROUND_TRIP_MS_FIELD_NUMBER: _ClassVar[int]
    DEVICE_FIELD_NUMBER: _ClassVar[int]
    METER_FIELD_NUMBER: _ClassVar[int]
    USER_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    PINNED_BY_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_FIELD_NUMBER: _ClassVar[int]
    FILE_FIELD_NUMBER: _ClassVar[int]
    SHA256_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    LATE_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    OFFSET_MS_FIELD_NUMBER: _ClassVar[int]
    DETAILS_FIELD_NUMBER: _ClassVar[int]
    number: int
    time: int
    event: Event
    clock_trusted: bool
    counter: int
    operator: str
    operator_counter: int
    cls_id: str
    profile_id: str
    revision: int
    transaction_id: str
    market_id: str
    market_partner_id: str
    direction: _profile_pb2.Direction
    power_w: int
    plant: str
    mean_power_w: int
    meter_id: str
    reason: str
    use_case: _profile_pb2.UseCase
    profile: _profile_pb2.Profile
    profile_sha256: bytes
    ack: _profile_pb2.Ack
    signed: bytes
    limited: bool
    setpoint_w: int
    until: int
    measurement: _verdict_pb2.Measurement
    basis: Basis
    command: _link_pb2.LinkCommand
    round_trip_ms: int
    device: _setup_pb2.Device
    meter: _setup_pb2.Meter
    user: str
    fingerprint: bytes
    pinned_by: Pinning
    certificate: bytes
    file: str
    sha256: bytes
    size: int
    count: int
    late: bool
    since: int
    offset_ms: int
    details: _containers.ScalarMap[str, str]
    def __init__(self, number: _Optional[int] = ..., time: _Optional[int] = ..., event: _Optional[_Union[Event, str]] = ..., clock_trusted: _Optional[bool] = ..., counter: _Optional[int] = ..., operator: _Optional[str] = ..., operator_counter: _Optional[int] = ..., cls_id: _Optional[str] = ..., profile_id: _Optional[str] = ..., revision: _Optional[int] = ..., transaction_id: _Optional[str] = ..., market_id: _Optional[str] = ..., market_partner_id: _Optional[str] = ..., direction: _Optional[_Union[_profile_pb2.Direction, str]] = ..., power_w: _Optional[int] = ..., plant: _Optional[str] = ..., mean_power_w: _Optional[int] = ..., meter_id: _Optional[str] = ..., reason: _Optional[str] = ..., use_case: _Optional[_Union[_profile_pb2.UseCase, str]] = ..., profile: _Optional[_Union[_profile_pb2.Profile, _Mapping]] = ..., profile_sha256: _Optional[bytes] = ..., ack: _Optional[_Union[_profile_pb2.Ack, _Mapping]] = ..., signed: _Optional[bytes] = ..., limited: _Optional[bool] = ..., setpoint_w: _Optional[int] = ..., until: _Optional[int] = ..., measurement: _Optional[_Union[_verdict_pb2.Measurement, _Mapping]] = ..., basis: _Optional[_Union[Basis, str]] = ..., command: _Optional[_Union[_link_pb2.LinkCommand, _Mapping]] = ..., round_trip_ms: _Optional[int] = ..., device: _Optional[_Union[_setup_pb2.Device, _Mapping]] = ..., meter: _Optional[_Union[_setup_pb2.Meter, _Mapping]] = ..., user: _Optional[str] = ..., fingerprint: _Optional[bytes] = ..., pinned_by: _Optional[_Union[Pinning, str]] = ..., certificate: _Optional[bytes] = ..., file: _Optional[str] = ..., sha256: _Optional[bytes] = ..., size: _Optional[int] = ..., count: _Optional[int] = ..., late: _Optional[bool] = ..., since: _Optional[int] = ..., offset_ms: _Optional[int] = ..., details: _Optional[_Mapping[str, str]] = ...) -> None: ...
