"""The frame of DER. asn1crypto also takes BER and copies at every level; this does neither."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from asn1crypto.core import ObjectIdentifier

INTEGER = 0x02
BIT_STRING = 0x03
OCTETS = 0x04
OID = 0x06
SEQUENCE = 0x30
SET = 0x31
CONSTRUCTED = 0x20
# Add the number in brackets: [1] is TAGGED + 1, or TAGGED_VALUE + 1 if it is primitive.
TAGGED = 0xA0
TAGGED_VALUE = 0x80
NULL = memoryview(b"\x05\x00")

MAX_DEPTH = 20
MAX_ELEMENTS = 4096


class CmsError(ValueError):
    """Its text names the cause and is safe to show to the sender."""


class Element(NamedTuple):
    tag: int
    value: memoryview
    encoded: memoryview

    def __repr__(self) -> str:
        return f"<DER {self.tag:#04x}, {len(self.value)} bytes>"

    def children(self) -> Iterator["Element"]:
        rest = self.value
        while rest:
            child = _first(rest)
            yield child
            rest = rest[len(child.encoded) :]


class Fields:
    """Takes the fields of a constructed element in their order."""

    def __init__(self, element: Element, name: str) -> None:
        self._left = list(element.children())[::-1]
        self._name = name

    def optional(self, *tags: int) -> Element | None:
        return self._left.pop() if self._left and self._left[-1].tag in tags else None

    def take(self, field: str, *tags: int) -> Element:
        element = self.optional(*tags)
        if element is None:
            raise CmsError(f"{self._name} lacks its {field}")
        return element

    def last(self, field: str, *tags: int) -> Element:
        element = self.take(field, *tags)
        if self._left:
            raise CmsError(f"{self._name} has something unexpected after its {field}")
        return element


def parse(data: bytes) -> Element:
    """The one element that `data` is. The work is bounded whatever its length."""
    root = _first(memoryview(data))
    if len(root.encoded) < len(data):
        raise CmsError(f"the DER is followed by {len(data) - len(root.encoded)} more byte(s)")
    for count, _ in enumerate(_walk(root, 1)):
        if count == MAX_ELEMENTS:
            raise CmsError(f"the DER is too large: more than {MAX_ELEMENTS} elements")
    return root


def header(tag: int, length: int) -> bytes:
    if length < 0x80:
        return bytes([tag, length])
    size = (length.bit_length() + 7) // 8
    return bytes([tag, 0x80 | size]) + length.to_bytes(size)


def encode(tag: int, *parts: bytes) -> bytes:
    return b"".join([header(tag, sum(map(len, parts))), *parts])


@lru_cache
def encode_oid(dotted: str) -> bytes:
    return bytes(ObjectIdentifier(dotted).dump())


def dotted(oid: Element) -> str:
    if not 0 < len(oid.value) <= 32:
        raise CmsError("an object identifier is empty or too long")
    return _dotted(bytes(oid.encoded))


@lru_cache
def _dotted(encoded: bytes) -> str:
    text = str(ObjectIdentifier.load(encoded).dotted)
    if "." not in text or encode_oid(text) != encoded:
        raise CmsError("an object identifier is malformed")
    return text


def _walk(element: Element, depth: int) -> Iterator[Element]:
    if depth > MAX_DEPTH:
        raise CmsError(f"the DER is too deep: more than {MAX_DEPTH} levels")
    yield element
    if element.tag & CONSTRUCTED:
        for child in element.children():
            yield from _walk(child, depth + 1)


def _first(data: memoryview) -> Element:
    if len(data) < 2:
        raise CmsError("the DER is cut short")
    tag, length, start = data[0], data[1], 2
    if tag & 0x1F == 0x1F:
        raise CmsError("the DER has a tag that CMS does not use")
    if length == 0x80:
        raise CmsError("an indefinite length is BER, not DER (leave out -stream or -indef)")
    if length > 0x80:
        start += length & 0x7F
        length = int.from_bytes(data[2:start])
    if start + length > len(data):
        raise CmsError("the DER is cut short, or a length in it is too large")
    if start > 2 and data[:start] != header(tag, length):
        raise CmsError("a length is not in DER's shortest form")
    return Element(tag, data[start : start + length], data[: start + length])
