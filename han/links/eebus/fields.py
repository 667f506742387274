"""Reading a peer's JSON. A field of the wrong type counts as absent, so nothing here raises."""

from typing import Any

Fields = dict[str, Any]

_LONGEST_TEXT = 200


class ProtocolError(Exception):
    """The peer broke the protocol, and its connection ends. The text is the cause."""


def _at(value: Any, path: tuple[str, ...]) -> Any:
    for name in path:
        value = value.get(name) if isinstance(value, dict) else None
    return value


def child(value: Any, *path: str) -> Fields:
    found = _at(value, path)
    return found if isinstance(found, dict) else {}


def items(value: Any, *path: str) -> list[Any]:
    """On the wire an empty list looks like an empty object, and a lone object passes for a list."""
    found = _at(value, path)
    if isinstance(found, list):
        return found
    return [] if found is None or found == {} else [found]


def children(value: Any, *path: str) -> list[Fields]:
    return [item for item in items(value, *path) if isinstance(item, dict)]


def integer(value: Any, *path: str) -> int | None:
    found = _at(value, path)
    return found if type(found) is int and -(2**63) <= found < 2**64 else None


def flag(value: Any, *path: str) -> bool | None:
    found = _at(value, path)
    return found if isinstance(found, bool) else None


def text(value: Any, *path: str) -> str:
    """Short and printable, because it may end up in a record."""
    found = _at(value, path)
    if not isinstance(found, str):
        return ""
    return "".join(c if c.isprintable() else "?" for c in found[:_LONGEST_TEXT])
