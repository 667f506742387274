"""SML's binary encoding: each element is a type, a length and its content."""

from typing import TypeAlias

Element: TypeAlias = "bytes | int | list[Element] | None"

MAX_DEPTH = 16
ABSENT = b"\x01"

_OCTETS, _BOOLEAN, _SIGNED, _UNSIGNED, _LIST = 0x00, 0x40, 0x50, 0x60, 0x70
_MORE = 0x80


class SmlError(ValueError):
    """The bytes are not the SML that was expected. The text never quotes them."""


class Negative(int):
    """A negative integer that remembers its bits, as some meters set the sign by mistake."""

    unsigned: int

    @classmethod
    def of(cls, content: bytes) -> "Negative":
        number = cls.from_bytes(content, signed=True)
        number.unsigned = int.from_bytes(content)
        return number


_from_bytes = int.from_bytes
_INTEGER8 = [*range(0x80), *(Negative.of(bytes([byte])) for byte in range(0x80, 0x100))]


def read_elements(data: bytes, at: int, count: int) -> tuple[list[Element], int]:
    """Reads `count` elements from `at` on. Returns them, and where they end."""
    try:
        elements, end = _read(data, at, count, MAX_DEPTH)
        if end <= len(data):
            return elements, end
    except IndexError:
        pass
    raise SmlError("an element runs past the end of its frame")


def _read(data: bytes, at: int, count: int, depth: int) -> tuple[list[Element], int]:
    if not depth:
        raise SmlError(f"lists are nested deeper than {MAX_DEPTH}")
    elements: list[Element] = []
    # This loop is where decoding spends its time, so the common type bytes are spelled out.
    while count:
        count -= 1
        head = data[at]
        if head == 0x01:
            elements.append(None)
            at += 1
        elif head == 0x62:
            elements.append(data[at + 1])
            at += 2
        elif 0x70 <= head <= 0x7F:
            inner, at = _read(data, at + 1, head - 0x70, depth - 1)
            elements.append(inner)
        elif 0x01 < head <= 0x0F:
            elements.append(data[at + 1 : at + head])
            at += head
        elif head == 0x52:
            elements.append(_INTEGER8[data[at + 1]])
            at += 2
        elif 0x62 < head <= 0x69 or (0x52 < head <= 0x59 and data[at + 1] < 0x80):
            end = at + (head & 0x0F)
            elements.append(_from_bytes(data[at + 1 : end]))
            at = end
        else:
            element, at = _read_any(data, at, depth)
            elements.append(element)
    return elements, at


def _read_any(data: bytes, at: int, depth: int) -> tuple[Element, int]:
    kind, length, start = data[at] & 0x70, data[at] & 0x0F, at + 1
    while data[start - 1] & _MORE:
        length = length << 4 | data[start] & 0x0F
        start += 1
        if length > len(data):
            raise IndexError
    if kind == _LIST:
        # A list's length counts its entries; any other counts bytes, its own among them.
        return _read(data, start, length, depth - 1)
    end = at + length
    content = data[start:end]
    if kind == _OCTETS and end >= start:
        return content or None, end
    if kind == _BOOLEAN and len(content) == 1:
        return content != b"\0", end
    if kind in (_SIGNED, _UNSIGNED) and 1 <= len(content) <= 8:
        negative = kind == _SIGNED and content[0] & 0x80
        return Negative.of(content) if negative else int.from_bytes(content), end
    raise SmlError("an element has an unknown type or length")


def _head(kind: int, length: int, size: int) -> bytes:
    if size == 1:
        return bytes([kind | length])
    nibbles = [length >> 4 * place & 0x0F for place in reversed(range(size))]
    nibbles[0] |= kind
    return bytes([*(nibble | _MORE for nibble in nibbles[:-1]), nibbles[-1]])


def octets(content: bytes | None) -> bytes:
    if not content:
        return ABSENT
    size = 1
    while len(content) + size >= 16**size:
        size += 1
    return _head(_OCTETS, len(content) + size, size) + content


def boolean(value: bool) -> bytes:
    return bytes([_BOOLEAN | 2, value])


def unsigned(value: int | None, width: int) -> bytes:
    return ABSENT if value is None else bytes([_UNSIGNED | width + 1]) + value.to_bytes(width)


def signed(value: int, width: int) -> bytes:
    return bytes([_SIGNED | width + 1]) + value.to_bytes(width, signed=True)


def list_of(*encoded: bytes) -> bytes:
    size = max(1, (len(encoded).bit_length() + 3) // 4)
    return _head(_LIST, len(encoded), size) + b"".join(encoded)
