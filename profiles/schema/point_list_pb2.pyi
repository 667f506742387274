from profiles.schema import link_pb2 as _link_pb2
from profiles.schema import profile_pb2 as _profile_pb2
from profiles.schema import rules_pb2 as _rules_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class DataPoint(_message.Message):
    __slots__ = ("text", "type", "ioa", "unit", "open", "echo", "ranges", "step", "within_rated_power", "states")
    class Range(_message.Message):
        __slots__ = ("min", "max")
        MIN_FIELD_NUMBER: _ClassVar[int]
        MAX_FIELD_NUMBER: _ClassVar[int]
        min: float
        max: float
        def __init__(self, min: _Optional[float] = ..., max: _Optional[float] = ...) -> None: ...
    TEXT_FIELD_NUMBER: _ClassVar[int]
    TYPE_FIELD_NUMBER: _ClassVar[int]
    IOA_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    OPEN_FIELD_NUMBER: _ClassVar[int]
    ECHO_FIELD_NUMBER: _ClassVar[int]
    RANGES_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    WITHIN_RATED_POWER_FIELD_NUMBER: _ClassVar[int]
    STATES_FIELD_NUMBER: _ClassVar[int]
    text: str
    type: int
    ioa: _containers.RepeatedScalarFieldContainer[int]
    unit: str
    open: str
    echo: str
    ranges: _containers.RepeatedCompositeFieldContainer[DataPoint.Range]
    step: float
    within_rated_power: bool
    states: _containers.RepeatedScalarFieldContainer[_link_pb2.LinkCommand.State]
    def __init__(self, text: _Optional[str] = ..., type: _Optional[int] = ..., ioa: _Optional[_Iterable[int]] = ..., unit: _Optional[str] = ..., open: _Optional[str] = ..., echo: _Optional[str] = ..., ranges: _Optional[_Iterable[_Union[DataPoint.Range, _Mapping]]] = ..., step: _Optional[float] = ..., within_rated_power: _Optional[bool] = ..., states: _Optional[_Iterable[_Union[_link_pb2.LinkCommand.State, str]]] = ...) -> None: ...

class PointList(_message.Message):
    __slots__ = ("source", "direction", "hundred_percent", "steps_percent", "answer_within_s", "repeat_after_s", "link_address", "common_address", "line", "open", "points")
    class PointsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: DataPoint
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[DataPoint, _Mapping]] = ...) -> None: ...
    SOURCE_FIELD_NUMBER: _ClassVar[int]
    DIRECTION_FIELD_NUMBER: _ClassVar[int]
    HUNDRED_PERCENT_FIELD_NUMBER: _ClassVar[int]
    STEPS_PERCENT_FIELD_NUMBER: _ClassVar[int]
    ANSWER_WITHIN_S_FIELD_NUMBER: _ClassVar[int]
    REPEAT_AFTER_S_FIELD_NUMBER: _ClassVar[int]
    LINK_ADDRESS_FIELD_NUMBER: _ClassVar[int]
    COMMON_ADDRESS_FIELD_NUMBER: _ClassVar[int]
    LINE_FIELD_NUMBER: _ClassVar[int]
    OPEN_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    source: str
    direction: _profile_pb2.Direction
    hundred_percent: str
    steps_percent: _containers.RepeatedScalarFieldContainer[int]
    answer_within_s: int
    repeat_after_s: int
    link_address: int
    common_address: int
    line: _link_pb2.Iec101Line
    open: _containers.RepeatedScalarFieldContainer[str]
    points: _containers.MessageMap[str, DataPoint]
    def __init__(self, source: _Optional[str] = ..., direction: _Optional[_Union[_profile_pb2.Direction, str]] = ..., hundred_percent: _Optional[str] = ..., steps_percent: _Optional[_Iterable[int]] = ..., answer_within_s: _Optional[int] = ..., repeat_after_s: _Optional[int] = ..., link_address: _Optional[int] = ..., common_address: _Optional[int] = ..., line: _Optional[_Union[_link_pb2.Iec101Line, _Mapping]] = ..., open: _Optional[_Iterable[str]] = ..., points: _Optional[_Mapping[str, DataPoint]] = ...) -> None: ...
