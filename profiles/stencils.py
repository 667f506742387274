"""Serialised messages as JSON text, quickly enough for a log of millions.

Most of a log's records are laid out like an earlier one: the same fields with the same lengths.
A stencil is cut from one example. It is the example's JSON, as `profiles.mapping` writes it, with
a hole for each number, time, hash and plain text. A message fits it if it differs from the example
within the holes alone. The result is always that of the mapping; only the time differs.
"""

import struct
from binascii import b2a_base64, hexlify
from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import orjson
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from profiles import strict_json
from profiles.mapping import is_map, rule_of, to_json
from profiles.strict_json import JsonObject
from profiles.times import json_time

# These bound the memory. A long curve's layout would hardly repeat.
_LONGEST_MESSAGE, _MOST_HOLES, _MOST_STENCILS = 2048, 64, 512
# Cutting a stencil takes as long as mapping several messages. This bounds what is wasted on a log
# in which no layout repeats.
_MESSAGES_PER_CUT = 32
# What JSON shows as it is.
_PLAIN = bytes(set(range(0x20, 0x7F)) - set(b'"\\'))
_VARINT, _FIXED64, _DELIMITED = 0, 1, 2
_ZIGZAG = "(n := {}) >> 1 ^ -(n & 1)"


class _Kind(Enum):
    # NUL stands in for the percent sign, since JSON text never holds one.
    UNSIGNED = b"\0d", "{}", "{}"
    ZIGZAG = b"\0d", _ZIGZAG, _ZIGZAG
    TIME = b"\0b", "time({})", "{}"
    TEXT = b'"\0b"', "{}", "{}.decode()"
    HEX = b'"\0b"', "hex({})", "{}"
    BASE64 = b'"\0b"', "base64({})", "{}"

    def __init__(self, placeholder: bytes, shown: str, parsed: str) -> None:
        """The last two are expressions: for the placeholder, and for the field's value."""
        self.placeholder, self.shown, self.parsed = placeholder, shown, parsed
        self.is_varint = placeholder == b"\0d"


# With the longest encoding that cannot overflow the field.
_VARINTS = {
    FieldDescriptor.TYPE_UINT32: (_Kind.UNSIGNED, 4),
    FieldDescriptor.TYPE_UINT64: (_Kind.UNSIGNED, 9),
    FieldDescriptor.TYPE_SINT32: (_Kind.ZIGZAG, 4),
    FieldDescriptor.TYPE_SINT64: (_Kind.ZIGZAG, 9),
}


class _Hole(NamedTuple):
    kind: _Kind
    start: int
    size: int
    # Its place in the example's JSON form.
    within: Any
    key: str | int


# A message's JSON, and the values of some of its fields.
Written = tuple[bytes, tuple[Any, ...]]


class _Stencil(NamedTuple):
    # The bits outside the holes, and what they are in the example.
    mask: int
    frame: int
    # None if a text needs escapes.
    fill: Callable[[bytes], Written | None]


class Stencils:
    """For one kind of message. Threads may share it."""

    def __init__(self, kind: type[Message], wanted: Sequence[str]) -> None:
        """`wanted` names the single fields whose values come along with the JSON."""
        self._kind, self._wanted = kind, wanted
        self._by_size: dict[int, list[_Stencil]] = {}
        self._count = self._credit = 0

    def write(self, wire: bytes) -> Written:
        """Raises what parsing and mapping the message would."""
        self._credit += 1
        if stencils := self._by_size.get(len(wire)):
            bits = int.from_bytes(wire)
            for mask, frame, fill in stencils:
                if bits & mask == frame and (written := fill(wire)):
                    return written
        message = self._kind.FromString(wire)
        document = to_json(message)
        values = {name: getattr(message, name) for name in self._wanted}
        text = strict_json.dumps(document)
        if self._credit >= _MESSAGES_PER_CUT and len(wire) <= _LONGEST_MESSAGE:
            self._credit = min(self._credit, _MOST_STENCILS * _MESSAGES_PER_CUT) - _MESSAGES_PER_CUT
            self._learn(wire, message, document, values)
        return text, tuple(values.values())

    def _learn(
        self, wire: bytes, message: Message, document: JsonObject, values: JsonObject
    ) -> None:
        # Otherwise a field might be given twice, and its first value would not count.
        if message.SerializeToString(deterministic=True) != wire:
            return
        holes = list(_holes(message.DESCRIPTOR, wire, 0, len(wire), document))
        if len(holes) > _MOST_HOLES:
            return
        if self._count >= _MOST_STENCILS:
            self._by_size.clear()
            self._count = 0
        self._by_size.setdefault(len(wire), []).append(_cut(wire, document, holes, values))
        self._count += 1


def _varint(wire: bytes, start: int) -> tuple[int, int]:
    """Its value and its end."""
    value, end = wire[start] & 0x7F, start + 1
    while wire[end - 1] & 0x80:
        value |= (wire[end] & 0x7F) << 7 * (end - start)
        end += 1
    return value, end


def _holes(descriptor: Any, wire: bytes, start: int, end: int, document: Any) -> Iterator[_Hole]:
    """What gets no hole is part of the frame, which is always safe."""
    last, index = 0, 0
    while start < end:
        tag, start = _varint(wire, start)
        number, encoding = tag >> 3, tag & 7
        if encoding == _VARINT:
            stop = _varint(wire, start)[1]
        elif encoding == _FIXED64:
            stop = start + 8
        elif encoding == _DELIMITED:
            size, start = _varint(wire, start)
            stop = start + size
        else:
            return
        field = descriptor.fields_by_number.get(number)
        if field is None or field.name not in document:
            return
        last, index = number, index + 1 if number == last else 0
        within, key = (document[field.name], index) if field.is_repeated else (document, field.name)
        if field.message_type is None:
            if kind := _kind_of(field, encoding, wire[start:stop]):
                yield _Hole(kind, start, stop - start, within, key)
        elif encoding == _DELIMITED and not is_map(field):
            yield from _holes(field.message_type, wire, start, stop, within[key])
        start = stop


def _kind_of(field: Any, encoding: int, value: bytes) -> _Kind | None:
    if encoding == _VARINT and field.type in _VARINTS:
        kind, longest = _VARINTS[field.type]
        return kind if len(value) <= longest else None
    if (encoding, field.type) == (_FIXED64, FieldDescriptor.TYPE_SFIXED64):
        return _Kind.TIME
    if (encoding, field.type) == (_DELIMITED, FieldDescriptor.TYPE_STRING):
        return None if value.translate(None, _PLAIN) else _Kind.TEXT
    if (encoding, field.type) == (_DELIMITED, FieldDescriptor.TYPE_BYTES):
        return _Kind.HEX if rule_of(field).hex_bytes else _Kind.BASE64
    return None


def _cut(wire: bytes, document: JsonObject, holes: list[_Hole], values: JsonObject) -> _Stencil:
    mask, layout, position = bytearray(b"\xff" * len(wire)), "<", 0
    for kind, start, size, within, key in holes:
        # The top bits of a varint's bytes say how long it is.
        mask[start : start + size] = (b"\x80" if kind.is_varint else b"\x00") * size
        code = f"{size}B" if kind.is_varint else "q" if kind is _Kind.TIME else f"{size}s"
        layout, position = f"{layout}{start - position}x{code}", start + size
        within[key] = orjson.Fragment(kind.placeholder)
    template = strict_json.dumps(document).replace(b"%", b"%%").replace(b"\0", b"%")
    hole_of = {hole.key: index for index, hole in enumerate(holes) if hole.within is document}
    filler = _filler(
        tuple((hole.kind, hole.size if hole.kind.is_varint else 1) for hole in holes),
        tuple(map(hole_of.get, values)),
    )
    fill = filler(struct.Struct(layout).unpack_from, template, tuple(values.values()))
    bits = int.from_bytes(mask)
    return _Stencil(bits, int.from_bytes(wire) & bits, fill)


@lru_cache(maxsize=128)
def _filler(holes: tuple[tuple[_Kind, int], ...], wanted: tuple[int | None, ...]) -> Any:
    """Compiled, as a loop over the holes takes twice as long. No input goes into the source.

    `holes` has each one's kind and number of parts; `wanted` the hole of each value, if it has one.
    """
    names, texts, raw, sizes = [], [], [], [size for _, size in holes]
    for index, (kind, size) in enumerate(holes):
        parts = [f"v{index}_{place}" for place in range(size)]
        names += parts
        texts += parts if kind is _Kind.TEXT else []
        higher = [f" + worth{place}[{part}]" for place, part in enumerate(parts) if place]
        raw.append(parts[0] + "".join(higher))
    shown = [kind.shown.format(each) for (kind, _), each in zip(holes, raw, strict=True)]
    values = [
        f"example[{place}]" if index is None else holes[index][0].parsed.format(raw[index])
        for place, index in enumerate(wanted)
    ]
    source = f"""
def filler(unpack, template, example):
    def fill(wire):
        {_tuple(names)} = unpack(wire)
        if not b"".join({_tuple(texts)}).translate(None, plain):
            return template % {_tuple(shown)}, {_tuple(values)}
    return fill
"""
    base64 = partial(b2a_base64, newline=False)
    scope = {"time": json_time, "hex": hexlify, "base64": base64, "plain": _PLAIN}
    scope |= {f"worth{place}": _worth(place) for place in range(1, max([1, *sizes]))}
    exec(source, scope)
    return scope["filler"]


@cache
def _worth(place: int) -> list[int]:
    """Of each byte at this place of a varint, less the top bit of the byte before."""
    return [(byte - 1) << (7 * place) for byte in range(256)]


def _tuple(items: list[str]) -> str:
    return f"({''.join(f'{item}, ' for item in items)})"
