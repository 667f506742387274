"""The list of registers that a meter pushes out of its INFO interface, both ways."""

from dataclasses import replace

from lmn.obis import ACTIVE_POWER, UNIT_CODES, UNITS, obis_bytes, obis_text
from lmn.sml.codec import ABSENT, Element, Negative, SmlError, list_of, octets, signed, unsigned
from lmn.sml.messages import (
    CLOSE,
    Outgoing,
    Tag,
    fields,
    open_response,
    read_messages,
    read_seconds,
    seconds_index,
    write_file,
)
from lmn.telegram import Telegram, Value
from profiles.meter_id import printed_id
from profiles.meter_status import EXPORTING, RUNNING, is_fnn_word

MAKER = "1-0:96.50.1*1"
DEVICE_ID = "1-0:96.1.0*255"

_LIST_NAME = bytes.fromhex("0100620affff")  # FBZ_0318
# What a directly connected meter can see: 3 × 230 V × 60 A, and below its starting current.
_MOST_W, _MOST_AT_STANDSTILL_W = 41_400, 50


def read_telegrams(payload: bytes) -> list[Telegram]:
    """The telegrams in a frame's payload. A well-formed file may hold none."""
    messages = read_messages(payload)
    return [_read_list(m.body) for m in messages if m.tag == Tag.GET_LIST_RESPONSE]


def _read_list(body: Element) -> Telegram:
    _, server_id, _, sensor_time, entries, _, _ = fields(body, 7, "a list response")
    if not isinstance(server_id, bytes) or not isinstance(entries, list):
        raise SmlError("a list response lacks its server id or its entries")
    seconds = read_seconds(sensor_time)
    values = []
    for entry in entries:
        name, status, time, unit, scaler, raw, _ = fields(entry, 7, "a list entry")
        if seconds is None:
            seconds = read_seconds(time) or None
        if not isinstance(raw, int) or isinstance(raw, bool):
            continue
        if not isinstance(name, bytes) or len(name) != 6:
            continue
        unit_name = UNITS.get(unit) if isinstance(unit, int) else None
        word = status if type(status) is int else None
        values.append(Value(obis_text(name), raw, read_scaler(scaler), unit_name, word))
    mended = [_mend_sign(v, values) if isinstance(v.raw, Negative) else v for v in values]
    return Telegram(server_id, printed_id(server_id), seconds, tuple(mended))


def read_scaler(scaler: Element) -> int:
    if scaler is None:
        return 0
    if not isinstance(scaler, int) or not -128 <= scaler <= 127:
        raise SmlError("a scaler is not a number from -128 to 127")
    return int(scaler)


def _mend_sign(value: Value, values: list[Value]) -> Value:
    """Some meters send imported power as a signed integer that is one byte too short.

    The status word gives that away. But near zero it may lag behind a power that really is
    negative, so the unsigned reading must also be one that the meter can have measured.
    """
    status = next((v.status for v in values if v.status is not None), 0)
    importing = is_fnn_word(status) and not status & EXPORTING
    if value.obis == ACTIVE_POWER and importing and isinstance(value.raw, Negative):
        mended = replace(value, raw=value.raw.unsigned)
        if mended.exact <= (_MOST_W if status & RUNNING else _MOST_AT_STANDSTILL_W):
            return mended
    return replace(value, raw=int(value.raw))


def write_telegram(telegram: Telegram) -> bytes:
    """The frame that a base meter sends for this telegram (FBZ_0063)."""
    server_id = telegram.server_id
    entries = list_of(
        _text_entry(MAKER, server_id[2:5]),
        _text_entry(DEVICE_ID, server_id),
        *map(_entry, telegram.values),
    )
    time = seconds_index(telegram.seconds_index)
    response = list_of(ABSENT, octets(server_id), octets(_LIST_NAME), time, entries, ABSENT, ABSENT)
    file_id = (telegram.seconds_index or 0).to_bytes(4)
    opening = open_response(None, file_id, server_id, telegram.seconds_index)
    return write_file(
        [
            Outgoing(file_id + b"\1", Tag.OPEN_RESPONSE, opening),
            Outgoing(file_id + b"\2", Tag.GET_LIST_RESPONSE, response),
            Outgoing(file_id + b"\3", Tag.CLOSE_RESPONSE, CLOSE),
        ]
    )


def _text_entry(obis: str, text: bytes) -> bytes:
    return list_of(octets(obis_bytes(obis)), *[ABSENT] * 4, octets(text), ABSENT)


def _entry(value: Value) -> bytes:
    is_signed = value.raw < 0 or value.obis == ACTIVE_POWER
    return list_of(
        octets(obis_bytes(value.obis)),
        unsigned(value.status, 4),
        ABSENT,
        unsigned(UNIT_CODES[value.unit] if value.unit else None, 1),
        signed(value.scaler, 1),
        signed(value.raw, 8) if is_signed else unsigned(value.raw, 8),
        ABSENT,
    )
