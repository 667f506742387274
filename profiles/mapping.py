"""The JSON mapping of the schema.

Protobuf's own mapping prints 64-bit numbers as text and accepts far too much: enum 99, `true` as
an enum, "1_0" as a number, two spellings of a field. This one is strict, and its errors name the
field. Each field gets a small reader and writer, built once from its descriptor.
"""

import base64
import copy
import difflib
import functools
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, TypeVar

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from profiles import strict_json
from profiles.refusal import Invalid, TooLarge
from profiles.schema import rules_pb2
from profiles.strict_json import JsonObject, quoted
from profiles.times import format_time, parse_time

M = TypeVar("M", bound=Message)
_Convert = Callable[[Any], Any]
# The descriptor classes differ between protobuf's backends.
_Descriptor = Any

ID_PATTERN = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")
_ID_RULE = "must be 1 to 64 letters, digits, '.', '_' or '-', starting with a letter or digit"
_DEFAULT_TEXT_LENGTH = 1024
_INTEGER_RANGES = {
    FieldDescriptor.TYPE_UINT32: (0, 2**32 - 1),
    FieldDescriptor.TYPE_UINT64: (0, 2**64 - 1),
    FieldDescriptor.TYPE_SINT32: (-(2**31), 2**31 - 1),
    FieldDescriptor.TYPE_SINT64: (-(2**63), 2**63 - 1),
}


class _Problem(ValueError):
    """Collects its path on the way out, so that good input pays nothing for it."""

    path = ""


class _TooMany(_Problem):
    pass


def _within(step: str, error: ValueError) -> _Problem:
    problem = error if isinstance(error, _Problem) else _Problem(str(error))
    problem.path = step + problem.path
    return problem


def check_id(field: str, value: str) -> str:
    if not ID_PATTERN.fullmatch(value):
        raise Invalid(f"{field}: {quoted(value)} {_ID_RULE}")
    return value


def parse(kind: type[M], body: bytes) -> M:
    return from_json(kind, strict_json.loads(body))


def from_json(kind: type[M], document: JsonObject) -> M:
    try:
        return kind(**_message_reader(kind.DESCRIPTOR)(document))
    except _Problem as problem:
        refusal = TooLarge if isinstance(problem, _TooMany) else Invalid
        raise refusal(f"{problem.path.removeprefix('.') or 'body'}: {problem}") from None


def to_json(message: Message, skip: Iterable[str] = ()) -> JsonObject:
    """Writes every field that is set, zeros and `false` too."""
    if skip:
        message = copy.copy(message)
        for name in skip:
            message.ClearField(name)
    result: JsonObject = _message_writer(message.DESCRIPTOR)(message)
    return result


def rule_of(field: _Descriptor) -> rules_pb2.Rule:
    rule: rules_pb2.Rule = field.GetOptions().Extensions[rules_pb2.rule]
    return rule


def is_map(field: _Descriptor) -> bool:
    return field.message_type is not None and field.message_type.GetOptions().map_entry


@functools.cache
def _message_reader(descriptor: _Descriptor) -> _Convert:
    readers = {field.name: _field_reader(field) for field in descriptor.fields}
    needed = [field.name for field in descriptor.fields if rule_of(field).needed]
    choices = [[field.name for field in oneof.fields] for oneof in descriptor.oneofs]

    def read(document: Any) -> JsonObject:
        if not isinstance(document, dict):
            raise _Problem("must be an object")
        values = {}
        for name, value in document.items():
            reader = readers.get(name)
            if reader is None:
                close = difflib.get_close_matches(name[:64], readers, n=1)
                hint = f"; did you mean {close[0]}?" if close else ""
                raise _within(f".{quoted(name)[1:-1]}", _Problem(f"unknown field{hint}"))
            if value is None:
                # A client's NaN or missing variable often turns into null. For power_w or
                # valid_until, taking that as "absent" would release a limit or never end it.
                raise _within(f".{name}", _Problem("must not be null; leave it out instead"))
            try:
                values[name] = reader(value)
            except ValueError as error:
                raise _within(f".{name}", error) from None
        for name in needed:
            if name not in values:
                raise _within(f".{name}", _Problem("is required"))
        for names in choices:
            if len(given := [name for name in names if name in values]) > 1:
                raise _within(f".{given[1]}", _Problem(f"cannot be given with {given[0]}"))
        return values

    return read


def _field_reader(field: _Descriptor) -> _Convert:
    rule = rule_of(field)
    if not field.is_repeated:
        return _value_reader(field, rule)
    keyed = is_map(field)
    if keyed:
        read_key = _text_reader(rules_pb2.Rule(id=rule.id, max_length=64))
        read_item = _value_reader(field.message_type.fields_by_name["value"], rules_pb2.Rule())
    else:
        item_rule = rules_pb2.Rule()
        item_rule.CopyFrom(rule)
        item_rule.ClearField("max_length")
        read_item = _value_reader(field, item_rule)

    def read(items: Any) -> Any:
        if not isinstance(items, dict if keyed else list):
            raise _Problem("must be an object" if keyed else "must be a list")
        if rule.max_length and len(items) > rule.max_length:
            raise _TooMany(f"has {len(items):,} entries; the most is {rule.max_length:,}")
        values = {}
        for key, item in items.items() if isinstance(items, dict) else enumerate(items):
            try:
                values[read_key(key) if keyed else key] = read_item(item)
            except ValueError as error:
                raise _within(f"[{quoted(key) if isinstance(key, str) else key}]", error) from None
        return values if keyed else list(values.values())

    return read


def _value_reader(field: _Descriptor, rule: rules_pb2.Rule) -> _Convert:
    match field.type:
        case FieldDescriptor.TYPE_MESSAGE:
            return _message_reader(field.message_type)
        case FieldDescriptor.TYPE_ENUM:
            return _enum_reader({value.name: value.number for value in field.enum_type.values})
        case FieldDescriptor.TYPE_STRING:
            return _text_reader(rule)
        case FieldDescriptor.TYPE_BOOL:
            return _read_bool
        case FieldDescriptor.TYPE_SFIXED64:
            return lambda value: parse_time(_read_text(value))
        case FieldDescriptor.TYPE_BYTES if rule.hex_bytes:
            return functools.partial(_read_hex, size=rule.hex_bytes)
        case FieldDescriptor.TYPE_BYTES:
            return lambda value: base64.b64decode(_read_text(value), validate=True)
    return _number_reader(field, rule)


def _read_bool(value: Any) -> bool:
    if not isinstance(value, bool):
        raise _Problem("must be true or false")
    return value


def _read_text(value: Any) -> str:
    if not isinstance(value, str):
        raise _Problem("must be text")
    return value


def _read_hex(value: Any, size: int) -> bytes:
    # Colons as openssl prints them, spaces as labels on devices do.
    digits = re.sub(r"[\s:]", "", _read_text(value))
    if not re.fullmatch(f"[0-9A-Fa-f]{{{2 * size}}}", digits):
        raise _Problem(f"must be {2 * size} hex digits")
    return bytes.fromhex(digits)


def _enum_reader(numbers: dict[str, int]) -> _Convert:
    def read(value: Any) -> int:
        if not isinstance(value, str) or value not in numbers:
            raise _Problem(f"must be one of {', '.join(numbers)}")
        return numbers[value]

    return read


def _text_reader(rule: rules_pb2.Rule) -> _Convert:
    is_id, longest = rule.id, rule.max_length or _DEFAULT_TEXT_LENGTH

    def read(value: Any) -> str:
        text = _read_text(value)
        if is_id and not ID_PATTERN.fullmatch(text):
            raise _Problem(_ID_RULE)
        if len(text) > longest:
            raise _Problem(f"has {len(text):,} characters; the most is {longest:,}")
        try:
            text.encode()
        except UnicodeEncodeError:
            raise _Problem("holds half of a surrogate pair") from None
        return text

    return read


def _number_reader(field: _Descriptor, rule: rules_pb2.Rule) -> _Convert:
    whole = field.type != FieldDescriptor.TYPE_DOUBLE
    lowest, highest = _INTEGER_RANGES[field.type] if whole else (-(2**53), 2**53)
    lowest = rule.min if rule.HasField("min") else lowest
    highest = rule.max if rule.HasField("max") else highest

    def read(value: Any) -> int | float:
        if type(value) not in (int, Decimal, float):
            raise _Problem("must be a number")
        if not value >= lowest:
            raise _Problem(f"must be at least {lowest}" if lowest else "must not be negative")
        if value > highest:
            raise _Problem(f"must be at most {highest}")
        if whole and value != int(value):
            raise _Problem("must be a whole number")
        return int(value) if whole else float(value)

    return read


@functools.cache
def _message_writer(descriptor: _Descriptor) -> _Convert:
    writers = {field: (field.name, _field_writer(field)) for field in descriptor.fields}
    lists = [
        field.name for field in descriptor.fields if field.is_repeated and rule_of(field).needed
    ]

    def write(message: Message) -> JsonObject:
        document = {}
        for field, value in message.ListFields():
            name, convert = writers[field]
            document[name] = value if convert is None else convert(value)
        for name in lists:
            document.setdefault(name, [])
        return document

    return write


def _field_writer(field: _Descriptor) -> _Convert | None:
    if not field.is_repeated:
        return _value_writer(field)
    if is_map(field):
        write_value = _value_writer(field.message_type.fields_by_name["value"]) or str
        return lambda items: {key: write_value(items[key]) for key in sorted(items)}
    write_item = _value_writer(field)
    return list if write_item is None else lambda items: [write_item(item) for item in items]


def _value_writer(field: _Descriptor) -> _Convert | None:
    match field.type:
        case FieldDescriptor.TYPE_MESSAGE:
            return _message_writer(field.message_type)
        case FieldDescriptor.TYPE_ENUM:
            return {value.number: value.name for value in field.enum_type.values}.__getitem__
        case FieldDescriptor.TYPE_SFIXED64:
            return format_time
        case FieldDescriptor.TYPE_BYTES if rule_of(field).hex_bytes:
            return bytes.hex
        case FieldDescriptor.TYPE_BYTES:
            return lambda value: base64.b64encode(value).decode()
        case FieldDescriptor.TYPE_DOUBLE:
            return lambda value: int(value) if value.is_integer() else value
    return None
