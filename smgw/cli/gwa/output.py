"""What the commands print, and the codes with which they exit."""

import enum
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

from profiles import strict_json
from profiles.refusal import Refusal
from smgw.cli._options import plain_errors
from wan.gwa.client import Unreachable
from wan.gwa.service.state import StateError


class Exit(enum.IntEnum):
    REFUSED = 1
    UNREACHABLE = 3
    DEVICE_REFUSED = 4
    UNCONFIRMED = 5
    ALARM = 6


class Failure(click.ClickException):
    def __init__(self, message: str, code: Exit = Exit.REFUSED) -> None:
        super().__init__(printable(message))
        self.exit_code = code  # type: ignore[misc]


@contextmanager
def failures() -> Iterator[None]:
    try:
        with plain_errors():
            try:
                yield
            except BrokenPipeError:
                # Whoever reads the output, such as `head`, has seen enough.
                os._exit(0)
    except Unreachable as error:
        raise Failure(str(error), Exit.UNREACHABLE) from None
    except (Refusal, StateError) as error:
        raise Failure(str(error)) from None


def printable(text: str) -> str:
    """A device's words must not steer the terminal."""
    return "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in text)


def cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict | list):
        value = strict_json.dumps(value).decode()
    return "-" if value is None else printable(str(value))


def print_json(document: Any) -> None:
    try:
        click.echo(strict_json.dumps(document))
    except TypeError:
        # Half a surrogate pair, as in a file name that is not UTF-8, can only be escaped.
        click.echo(json.dumps(document, default=float))


def print_rows(rows: Iterable[Sequence[Any]]) -> None:
    cells = [[cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def print_table(items: Sequence[dict[str, Any]], *columns: str) -> None:
    print_rows(
        [
            [name.upper() for name in columns],
            *([item.get(name) for name in columns] for item in items),
        ]
    )
