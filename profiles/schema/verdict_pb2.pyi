from profiles.schema import meter_signature_pb2 as _meter_signature_pb2
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Reading(_message.Message):
    __slots__ = ("time", "value", "scaler", "seconds_index", "status", "signed")
    TIME_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    SCALER_FIELD_NUMBER: _ClassVar[int]
    SECONDS_INDEX_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    SIGNED_FIELD_NUMBER: _ClassVar[int]
    time: int
    value: int
    scaler: int
    seconds_index: int
    status: int
    signed: _meter_signature_pb2.MeterSignature
    def __init__(self, time: _Optional[int] = ..., value: _Optional[int] = ..., scaler: _Optional[int] = ..., seconds_index: _Optional[int] = ..., status: _Optional[int] = ..., signed: _Optional[_Union[_meter_signature_pb2.MeterSignature, _Mapping]] = ...) -> None: ...

class Measurement(_message.Message):
    __slots__ = ("until", "first", "last", "transformer_ratio", "dedicated", "allowed_w", "mean_power_min_w", "mean_power_max_w", "signed", "delivered", "delivered_at", "confirmed", "confirmed_at", "intervals", "netting", "finest_scaler")
    FROM_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    FIRST_FIELD_NUMBER: _ClassVar[int]
    LAST_FIELD_NUMBER: _ClassVar[int]
    TRANSFORMER_RATIO_FIELD_NUMBER: _ClassVar[int]
    DEDICATED_FIELD_NUMBER: _ClassVar[int]
    ALLOWED_W_FIELD_NUMBER: _ClassVar[int]
    MEAN_POWER_MIN_W_FIELD_NUMBER: _ClassVar[int]
    MEAN_POWER_MAX_W_FIELD_NUMBER: _ClassVar[int]
    SIGNED_FIELD_NUMBER: _ClassVar[int]
    DELIVERED_FIELD_NUMBER: _ClassVar[int]
    DELIVERED_AT_FIELD_NUMBER: _ClassVar[int]
    CONFIRMED_FIELD_NUMBER: _ClassVar[int]
    CONFIRMED_AT_FIELD_NUMBER: _ClassVar[int]
    INTERVALS_FIELD_NUMBER: _ClassVar[int]
    NETTING_FIELD_NUMBER: _ClassVar[int]
    FINEST_SCALER_FIELD_NUMBER: _ClassVar[int]
    until: int
    first: Reading
    last: Reading
    transformer_ratio: int
    dedicated: bool
    allowed_w: int
    mean_power_min_w: int
    mean_power_max_w: int
    signed: bool
    delivered: bool
    delivered_at: int
    confirmed: bool
    confirmed_at: int
    intervals: int
    netting: bool
    finest_scaler: int
    def __init__(self, until: _Optional[int] = ..., first: _Optional[_Union[Reading, _Mapping]] = ..., last: _Optional[_Union[Reading, _Mapping]] = ..., transformer_ratio: _Optional[int] = ..., dedicated: _Optional[bool] = ..., allowed_w: _Optional[int] = ..., mean_power_min_w: _Optional[int] = ..., mean_power_max_w: _Optional[int] = ..., signed: _Optional[bool] = ..., delivered: _Optional[bool] = ..., delivered_at: _Optional[int] = ..., confirmed: _Optional[bool] = ..., confirmed_at: _Optional[int] = ..., intervals: _Optional[int] = ..., netting: _Optional[bool] = ..., finest_scaler: _Optional[int] = ..., **kwargs) -> None: ...
