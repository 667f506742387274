"""Where things lie in a gateway folder."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path


class FolderError(Exception):
    """The gateway cannot run on this folder. The text says why, for its operator."""


@dataclass(frozen=True)
class Folder:
    root: Path

    @property
    def config(self) -> Path:
        return self.root / "smgw.toml"

    @property
    def keys(self) -> Path:
        return self.root / "keys"

    @property
    def public(self) -> Path:
        return self.root / "public"

    @property
    def data(self) -> Path:
        return self.root / "data"

    @property
    def database(self) -> Path:
        return self.data / "smgw.db"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Held while a gateway runs. The kernel lets go when the process dies."""
        descriptor = os.open(self.root, os.O_RDONLY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise FolderError(f"a gateway is already running on {self.root}") from None
            yield
        finally:
            os.close(descriptor)


def write_durably(path: Path, data: bytes, mode: int = 0o644) -> None:
    """After a power cut the file holds its old content or the new one, never a part."""
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    sync_directory(path.parent)


def sync_directory(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
