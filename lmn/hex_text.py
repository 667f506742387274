"""Hex text as people save it: from a terminal, a forum post, a C array or a dump tool."""

import codecs
import re

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_COMMENT = re.compile(r"(#|//).*")
_XXD = re.compile(r"[0-9a-f]{7,8}: ((?:[0-9a-f]{2,4} )+) .*", re.IGNORECASE)
_HEXDUMP = re.compile(r"[0-9a-f]{7,8}  ([0-9a-f ]+)\|.*\|", re.IGNORECASE)
_BETWEEN_DIGITS = re.compile(r"""0x|\\x|[\s,;:|_"'\-\x1a\u200b\ufeff]""", re.IGNORECASE)
_HEX = re.compile(r"[0-9a-f]*", re.IGNORECASE)


def as_text(data: bytes) -> str | None:
    """None for binary data."""
    marked = [name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)]
    for encoding in (*marked, "utf-8", "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if not _CONTROL.search(text):
            return text
    # UTF-16 without a mark: every other byte of ASCII is zero.
    for letters, zeros in ((data[::2], data[1::2]), (data[1::2], data[::2])):
        if letters.isascii() and not any(zeros) and not _CONTROL.search(letters.decode()):
            return letters.decode()
    return None


def hex_digits(line: str) -> str | None:
    """A line's digits in lower case, or None if it is something other than hex."""
    if dump := _XXD.fullmatch(line) or _HEXDUMP.fullmatch(line):
        line = dump[1]
    digits = _BETWEEN_DIGITS.sub("", _COMMENT.sub("", line))
    return digits.lower() if _HEX.fullmatch(digits) else None
