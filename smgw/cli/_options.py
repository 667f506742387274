"""What several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from smgw.folder import FolderError

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
folder_argument = click.argument(
    "directory", metavar="DIR", type=click.Path(file_okay=False, path_type=Path)
)


@contextmanager
def plain_errors() -> Iterator[None]:
    """One line and exit code 1 in place of a traceback."""
    try:
        yield
    except FolderError as error:
        raise click.ClickException(str(error)) from None
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        raise click.ClickException(f"{place}{error.strerror or error}") from None
