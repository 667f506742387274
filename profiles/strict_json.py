"""JSON text to Python values and back, with no guessing and no binary floats."""

import json
from codecs import BOM_UTF8
from decimal import Decimal
from typing import Any, NoReturn

import orjson

from profiles.refusal import Malformed

JsonObject = dict[str, Any]


def quoted(text: str) -> str:
    """A client's text, made short and printable for a message."""
    shown = repr(text[:64])
    return shown if len(text) <= 64 else f"{shown}…"


def _object(pairs: list[tuple[str, Any]]) -> JsonObject:
    result = dict(pairs)
    if len(result) != len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise Malformed(f"{quoted(key)} is given twice")
            seen.add(key)
    return result


def _constant(name: str) -> NoReturn:
    raise Malformed(f"body: {name} is not a JSON number")


_DECODER = json.JSONDecoder(
    object_pairs_hook=_object, parse_float=Decimal, parse_constant=_constant
)


def loads(data: bytes) -> JsonObject:
    """Parses a JSON object. Fractions become `Decimal`."""
    # Windows PowerShell and Notepad save UTF-16, and say so with a byte-order mark.
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8"
    try:
        value = _DECODER.decode(data.removeprefix(BOM_UTF8).decode(encoding))
    except UnicodeDecodeError as error:
        raise Malformed(f"body: byte {error.start} is not UTF-8") from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise Malformed(f"body: not JSON at {place}: {error.msg}") from None
    except RecursionError:
        raise Malformed("body: nested too deeply") from None
    except (ValueError, ArithmeticError):
        raise Malformed("body: a number has too many digits") from None
    if not isinstance(value, dict):
        raise Malformed("body: must be a JSON object")
    return value


def _exact_number(value: object) -> orjson.Fragment:
    if not isinstance(value, Decimal):
        raise TypeError
    return orjson.Fragment(format(value, "f"))


def dumps(value: Any) -> bytes:
    """Compact UTF-8 JSON. A `Decimal` is written as a number, digit for digit."""
    return orjson.dumps(value, default=_exact_number)
