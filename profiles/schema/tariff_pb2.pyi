from profiles.schema import profile_pb2 as _profile_pb2
from profiles.schema import rules_pb2 as _rules_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class DailyChange(_message.Message):
    __slots__ = ("at", "stage", "weekdays", "months")
    AT_FIELD_NUMBER: _ClassVar[int]
    STAGE_FIELD_NUMBER: _ClassVar[int]
    WEEKDAYS_FIELD_NUMBER: _ClassVar[int]
    MONTHS_FIELD_NUMBER: _ClassVar[int]
    at: str
    stage: str
    weekdays: _containers.RepeatedScalarFieldContainer[int]
    months: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, at: _Optional[str] = ..., stage: _Optional[str] = ..., weekdays: _Optional[_Iterable[int]] = ..., months: _Optional[_Iterable[int]] = ...) -> None: ...

class DatedChange(_message.Message):
    __slots__ = ("at", "stage")
    AT_FIELD_NUMBER: _ClassVar[int]
    STAGE_FIELD_NUMBER: _ClassVar[int]
    at: int
    stage: str
    def __init__(self, at: _Optional[int] = ..., stage: _Optional[str] = ...) -> None: ...

class Tariff(_message.Message):
    __slots__ = ("meter_id", "direction", "code", "valid_from", "valid_until", "daily", "points")
    METER_ID_FIELD_NUMBER: _ClassVar[int]
    DIRECTION_FIELD_NUMBER: _ClassVar[int]
    CODE_FIELD_NUMBER: _ClassVar[int]
    VALID_FROM_FIELD_NUMBER: _ClassVar[int]
    VALID_UNTIL_FIELD_NUMBER: _ClassVar[int]
    DAILY_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    meter_id: str
    direction: _profile_pb2.Direction
    code: str
    valid_from: int
    valid_until: int
    daily: _containers.RepeatedCompositeFieldContainer[DailyChange]
    points: _containers.RepeatedCompositeFieldContainer[DatedChange]
    def __init__(self, meter_id: _Optional[str] = ..., direction: _Optional[_Union[_profile_pb2.Direction, str]] = ..., code: _Optional[str] = ..., valid_from: _Optional[int] = ..., valid_until: _Optional[int] = ..., daily: _Optional[_Iterable[_Union[DailyChange, _Mapping]]] = ..., points: _Optional[_Iterable[_Union[DatedChange, _Mapping]]] = ...) -> None: ...
