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

class RelayBank(_message.Message):
    __slots__ = ("gpio", "modbus", "unused")
    class Gpio(_message.Message):
        __slots__ = ("chip", "lines", "active_low", "feedback", "feedback_active_low")
        class LinesEntry(_message.Message):
            __slots__ = ("key", "value")
            KEY_FIELD_NUMBER: _ClassVar[int]
            VALUE_FIELD_NUMBER: _ClassVar[int]
            key: str
            value: int
            def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
        class FeedbackEntry(_message.Message):
            __slots__ = ("key", "value")
            KEY_FIELD_NUMBER: _ClassVar[int]
            VALUE_FIELD_NUMBER: _ClassVar[int]
            key: str
            value: int
            def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
        CHIP_FIELD_NUMBER: _ClassVar[int]
        LINES_FIELD_NUMBER: _ClassVar[int]
        ACTIVE_LOW_FIELD_NUMBER: _ClassVar[int]
        FEEDBACK_FIELD_NUMBER: _ClassVar[int]
        FEEDBACK_ACTIVE_LOW_FIELD_NUMBER: _ClassVar[int]
        chip: str
        lines: _containers.ScalarMap[str, int]
        active_low: bool
        feedback: _containers.ScalarMap[str, int]
        feedback_active_low: bool
        def __init__(self, chip: _Optional[str] = ..., lines: _Optional[_Mapping[str, int]] = ..., active_low: _Optional[bool] = ..., feedback: _Optional[_Mapping[str, int]] = ..., feedback_active_low: _Optional[bool] = ...) -> None: ...
    class Modbus(_message.Message):
        __slots__ = ("host", "port", "unit", "coils", "feedback")
        class CoilsEntry(_message.Message):
            __slots__ = ("key", "value")
            KEY_FIELD_NUMBER: _ClassVar[int]
            VALUE_FIELD_NUMBER: _ClassVar[int]
            key: str
            value: int
            def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
        class FeedbackEntry(_message.Message):
            __slots__ = ("key", "value")
            KEY_FIELD_NUMBER: _ClassVar[int]
            VALUE_FIELD_NUMBER: _ClassVar[int]
            key: str
            value: int
            def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
        HOST_FIELD_NUMBER: _ClassVar[int]
        PORT_FIELD_NUMBER: _ClassVar[int]
        UNIT_FIELD_NUMBER: _ClassVar[int]
        COILS_FIELD_NUMBER: _ClassVar[int]
        FEEDBACK_FIELD_NUMBER: _ClassVar[int]
        host: str
        port: int
        unit: int
        coils: _containers.ScalarMap[str, int]
        feedback: _containers.ScalarMap[str, int]
        def __init__(self, host: _Optional[str] = ..., port: _Optional[int] = ..., unit: _Optional[int] = ..., coils: _Optional[_Mapping[str, int]] = ..., feedback: _Optional[_Mapping[str, int]] = ...) -> None: ...
    class UnusedEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: bool
        def __init__(self, key: _Optional[str] = ..., value: _Optional[bool] = ...) -> None: ...
    GPIO_FIELD_NUMBER: _ClassVar[int]
    MODBUS_FIELD_NUMBER: _ClassVar[int]
    UNUSED_FIELD_NUMBER: _ClassVar[int]
    gpio: RelayBank.Gpio
    modbus: RelayBank.Modbus
    unused: _containers.ScalarMap[str, bool]
    def __init__(self, gpio: _Optional[_Union[RelayBank.Gpio, _Mapping]] = ..., modbus: _Optional[_Union[RelayBank.Modbus, _Mapping]] = ..., unused: _Optional[_Mapping[str, bool]] = ...) -> None: ...
