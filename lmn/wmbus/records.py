"""M-Bus data records (EN 13757-3), and the OBIS codes of an electricity meter's present values."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from lmn.obis import ACTIVE_POWER
from lmn.telegram import Value
from lmn.wmbus.layers import Cursor
from lmn.wmbus.link import WmbusError

_MORE = 0x80
_FILLER = 0x2F
_MAKERS_DATA = (0x0F, 0x1F)
_PLAIN_TEXT_UNIT = 0x7C
_MOST_EXTENSIONS = 10

# By the low four bits of the data information field.
_INTEGER_BYTES = {0x1: 1, 0x2: 2, 0x3: 3, 0x4: 4, 0x6: 6, 0x7: 8}
_BCD_BYTES = {0x9: 1, 0xA: 2, 0xB: 3, 0xC: 4, 0xE: 6}
_UNUSED_BYTES = {0x0: 0, 0x5: 4, 0x8: 0}
_VARIABLE = 0xD

# Codes in the value information, without their extension bit.
_FIRST_TABLE, _SECOND_TABLE = 0x7B, 0x7D
_FORWARD, _BACKWARD, _PHASE_FOLLOWS, _TIMES_1000 = 0x3B, 0x3C, 0x7C, 0x7D
_NO_ERROR = 0x00
_IMPORT_POWER, _EXPORT_POWER = "1-0:1.7.0*255", "1-0:2.7.0*255"


class _Record(NamedTuple):
    # Not a stored value, a maximum or a subunit's.
    present: bool
    tariff: int
    codes: list[int]
    number: int | None


def read_values(data: bytes) -> tuple[Value, ...]:
    values: dict[str, Value] = {}
    for record in _records(Cursor(data, "a data record")):
        if value := _value(record):
            values.setdefault(value.obis, value)
    # A meter with one power record gives it a sign.
    if _IMPORT_POWER in values and _EXPORT_POWER not in values:
        values[_IMPORT_POWER] = replace(values[_IMPORT_POWER], obis=ACTIVE_POWER)
    return tuple(values.values())


def _chain(first: int, cursor: Cursor) -> list[int]:
    chain = [first]
    while chain[-1] & _MORE:
        if len(chain) > _MOST_EXTENSIONS:
            raise WmbusError(f"a data record has more than {_MOST_EXTENSIONS} extensions")
        chain.append(cursor.byte())
    return chain


def _records(cursor: Cursor) -> Iterator[_Record]:
    while cursor.rest and (field := cursor.byte()) not in _MAKERS_DATA:
        if field == _FILLER:
            continue
        extensions = _chain(field, cursor)[1:]
        present = not field & 0x70 and not any(byte & 0x4F for byte in extensions)
        tariff = sum((byte >> 4 & 3) << 2 * place for place, byte in enumerate(extensions))
        codes = [byte & ~_MORE for byte in _chain(cursor.byte(), cursor)]
        if codes[0] == _PLAIN_TEXT_UNIT:
            cursor.take(cursor.byte())
        yield _Record(present, tariff, codes, _number(field & 0x0F, cursor))


def _number(coding: int, cursor: Cursor) -> int | None:
    if coding in _INTEGER_BYTES:
        content = cursor.take(_INTEGER_BYTES[coding])
        number = int.from_bytes(content, "little", signed=True)
        # The lowest number means "invalid".
        return None if number == -(1 << 8 * len(content) - 1) else number
    if coding in _BCD_BYTES:
        digits = cursor.take(_BCD_BYTES[coding])[::-1].hex()
        sign, digits = (-1, digits[1:]) if digits[0] == "f" else (1, digits)
        return sign * int(digits) if digits.isdecimal() else None
    if coding == _VARIABLE:
        cursor.take(_variable_bytes(cursor.byte()))
    elif coding in _UNUSED_BYTES:
        cursor.take(_UNUSED_BYTES[coding])
    else:
        raise WmbusError("a data record has an unknown coding")
    return None


def _variable_bytes(code: int) -> int:
    if code < 0xC0:
        return code
    if code < 0xF0:
        return code & 0x0F
    return {0xF5: 48, 0xF6: 64}.get(code, 4 * (code - 0xEC))


def _quantity(codes: list[int]) -> tuple[str, int, list[int]] | None:
    """Unit, scaler, and the codes that modify them."""
    match codes:
        case [code, *rest] if code <= 0x07:
            return "Wh", code - 3, rest
        case [code, *rest] if 0x28 <= code <= 0x2F:
            return "W", code - 0x28 - 3, rest
        case [table, code, *rest] if table == _FIRST_TABLE and code <= 0x01:
            return "Wh", code + 5, rest
        case [table, code, *rest] if table == _SECOND_TABLE and 0x40 <= code <= 0x4F:
            return "V", code - 0x40 - 9, rest
        case [table, code, *rest] if table == _SECOND_TABLE and 0x50 <= code <= 0x5F:
            return "A", code - 0x50 - 12, rest
    return None


def _value(record: _Record) -> Value | None:
    quantity = _quantity(record.codes)
    if quantity is None or record.number is None or not record.present:
        return None
    unit, scaler, rest = quantity
    direction, phase = 1, 0
    modifiers = iter(rest)
    for code in modifiers:
        if code in (_FORWARD, _BACKWARD):
            direction = 1 if code == _FORWARD else 2
        elif 0x70 <= code <= 0x77:
            scaler += code - 0x70 - 6
        elif code == _TIMES_1000:
            scaler += 3
        elif code == _NO_ERROR:
            continue
        elif not (code == _PHASE_FOLLOWS and 1 <= (phase := next(modifiers, 0)) <= 3):
            return None  # It means something that is not known here.
    group = {"V": 12, "A": 11}.get(unit, direction)
    if (unit in ("V", "A") and not phase) or record.tariff > 63:
        return None
    obis = f"1-0:{20 * phase + group}.{8 if unit == 'Wh' else 7}.{record.tariff}*255"
    return Value(obis, record.number, scaler, unit, None)
