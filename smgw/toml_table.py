"""Reads a TOML file key by key, so that a wrong key or value is named with its line."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar, overload

from smgw.folder import FolderError

T = TypeVar("T")

_REQUIRED: Any = object()
_KINDS: dict[type, str] = {
    str: "text in quotes",
    int: "a whole number",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}
_HEADER = re.compile(r"\s*\[\[?([^\]]+)\]")
_KEY = re.compile(r"\s*([\w\"'. -]+?)\s*=")


class ConfigError(FolderError):
    pass


def _dotted(text: str) -> tuple[str, ...]:
    parts = re.findall(r"\"([^\"]*)\"|'([^']*)'|([\w-]+)", text)
    return tuple("".join(groups) for groups in parts)


class Table:
    """A getter without a default requires its key. `finish` refuses keys that nobody asked for."""

    def __init__(self, file: Path, text: str, values: dict[str, Any], place: tuple[str, ...] = ()):
        self._file, self._text, self._values, self._place = file, text, values, place
        self._asked: set[str] = set()
        self._children: dict[str, Table] = {}

    @classmethod
    def load(cls, file: Path) -> "Table":
        try:
            data = file.read_bytes()
            is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
            text = text.replace("\r\n", "\n").replace("\r", "\n")
            return cls(file, text, tomllib.loads(text))
        except OSError as error:
            raise ConfigError(f"{file}: {error.strerror}") from None
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise ConfigError(f"{file}, line {line}: not UTF-8; save the file as UTF-8") from None
        except tomllib.TOMLDecodeError as error:
            raise ConfigError(f"{file}: {error}") from None

    def error(self, key: str, cause: str) -> ConfigError:
        place = (*self._place, key)
        line = self._line_of(place)
        where = f"{self._file}, line {line}" if line else str(self._file)
        return ConfigError(f"{where}: {'.'.join(place)}: {cause}")

    def _line_of(self, place: tuple[str, ...]) -> int | None:
        lines: dict[tuple[str, ...], int] = {}
        section: tuple[str, ...] = ()
        for number, line in enumerate(self._text.split("\n"), 1):
            if header := _HEADER.match(line):
                found = section = _dotted(header[1])
            elif key := _KEY.match(line):
                found = section + _dotted(key[1])
            else:
                continue
            for end in range(1, len(found) + 1):
                lines.setdefault(found[:end], number)
        around = (place[:end] for end in range(len(place), 0, -1))
        return next((lines[each] for each in around if each in lines), None)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def _get(self, key: str, kind: type, default: Any) -> Any:
        self._asked.add(key)
        if key not in self._values:
            if default is not _REQUIRED:
                return default
            unread = set(self._values) - self._asked
            if misspelt := difflib.get_close_matches(key, unread, n=1, cutoff=0.75):
                raise self.error(misspelt[0], f"unknown key; did you mean {key}?")
            raise self.error(key, "is required")
        if type(self._values[key]) is not kind:
            raise self.error(key, f"must be {_KINDS[kind]}")
        return self._values[key]

    @overload
    def text(self, key: str) -> str: ...
    @overload
    def text(self, key: str, default: T) -> str | T: ...
    def text(self, key: str, default: Any = _REQUIRED) -> Any:
        if self._values.get(key) == "":
            raise self.error(key, "must not be empty")
        return self._get(key, str, default)

    @overload
    def integer(self, key: str, lowest: int, highest: int) -> int: ...
    @overload
    def integer(self, key: str, lowest: int, highest: int, default: T) -> int | T: ...
    def integer(self, key: str, lowest: int, highest: int, default: Any = _REQUIRED) -> Any:
        value = self._get(key, int, default)
        if key in self._values and not lowest <= value <= highest:
            raise self.error(key, f"must be from {lowest} to {highest}, not {value}")
        return value

    def flag(self, key: str, default: bool) -> bool:
        return bool(self._get(key, bool, default))

    def texts(self, key: str, default: tuple[str, ...] = _REQUIRED) -> tuple[str, ...]:
        """One text, or a list of them."""
        if isinstance(self._values.get(key), str):
            return (self.text(key),)
        values = tuple(self._get(key, list, default))
        if not all(isinstance(value, str) and value for value in values):
            raise self.error(key, "must be a list of texts in quotes")
        return values

    def path(self, key: str) -> Path:
        """Relative to the file's own folder."""
        return self._file.parent / self.text(key)

    def table(self, key: str) -> "Table":
        """Empty if it is absent."""
        if key not in self._children:
            values = self._get(key, dict, {})
            self._children[key] = Table(self._file, self._text, values, (*self._place, key))
        return self._children[key]

    def finish(self) -> None:
        for key in self._values:
            if key not in self._asked:
                close = difflib.get_close_matches(key, self._asked, n=1)
                hint = f"did you mean {close[0]}?" if close else f"known are {self._known()}"
                raise self.error(key, f"unknown key; {hint}")
        for child in self._children.values():
            child.finish()

    def _known(self) -> str:
        return ", ".join(sorted(self._asked))
