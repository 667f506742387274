"""The bytes of devices' files, on disk under names of the gateway's own making, within a quota."""

import asyncio
import hashlib
import os
import secrets
import shutil
from collections.abc import AsyncIterable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from profiles.refusal import TooLarge, Unavailable
from smgw.folder import sync_directory

MIB = 1024 * 1024
MAX_FILE_BYTES = 64 * MIB
# Files never take the disk's last room: the log needs it.
KEEP_FREE_BYTES = 128 * MIB
_SYNC_EVERY_BYTES = 4 * MIB


@dataclass(frozen=True)
class Blob:
    name: str
    size: int
    sha256: bytes


class FileFolder:
    def __init__(self, path: Path, quota_bytes: int, in_use: Iterable[Blob]) -> None:
        """Removes whatever a crash has left: parts of uploads, and files that were replaced."""
        self._path = path
        self._quota_bytes = quota_bytes
        # Uploads in progress count too.
        self._sizes = {blob.name: blob.size for blob in in_use}
        path.mkdir(mode=0o700, exist_ok=True)
        for found in path.iterdir():
            if found.name not in self._sizes:
                _unlink(found)

    async def receive(
        self, chunks: AsyncIterable[bytes], declared_size: int | None, replacing: Blob | None
    ) -> Blob:
        """On disk when this returns. If it raises, nothing is left behind."""
        name, size, digest = secrets.token_hex(16), 0, hashlib.sha256()
        self._reserve(name, declared_size or 0, 0, replacing)
        try:
            with (self._path / name).open("xb") as file:
                async for chunk in chunks:
                    self._reserve(name, max(size + len(chunk), self._sizes[name]), size, replacing)
                    size += len(chunk)
                    digest.update(chunk)
                    await asyncio.to_thread(_write, file, chunk)
                await asyncio.to_thread(_sync, file, self._path)
        except BaseException as error:
            self.remove(name)
            if isinstance(error, OSError):
                raise Unavailable(f"the file cannot be stored: {error.strerror}") from error
            raise
        self._sizes[name] = size
        return Blob(name, size, digest.digest())

    def open(self, blob: Blob) -> BinaryIO:
        """What is open stays readable when the file is replaced or removed."""
        try:
            return (self._path / blob.name).open("rb")
        except OSError as error:
            raise Unavailable(f"the stored file cannot be read: {error.strerror}") from None

    def holds(self, blob: Blob) -> bool:
        """False after the database has been restored without the files."""
        return (self._path / blob.name).is_file()

    def remove(self, name: str) -> None:
        del self._sizes[name]
        asyncio.get_running_loop().run_in_executor(None, _unlink, self._path / name)

    def _reserve(self, name: str, size: int, written: int, replacing: Blob | None) -> None:
        if size > MAX_FILE_BYTES:
            raise TooLarge(f"body: a file may have at most {MAX_FILE_BYTES // MIB} MiB")
        # The file being replaced does not count, or a full folder could never be updated.
        excused = (name, replacing and replacing.name)
        room = self._quota_bytes - sum(
            n for other, n in self._sizes.items() if other not in excused
        )
        if size > room:
            raise TooLarge(
                f"body: the quota for files is full; {max(room, 0):,} of "
                f"{self._quota_bytes:,} bytes are free"
            )
        if shutil.disk_usage(self._path).free - (size - written) < KEEP_FREE_BYTES:
            raise TooLarge("body: the disk is nearly full, and the rest is kept for the log")
        self._sizes[name] = size


def _write(file: BinaryIO, chunk: bytes) -> None:
    file.write(chunk)
    # In small steps, so that a command's own sync never queues behind a whole file on slow flash.
    if file.tell() % _SYNC_EVERY_BYTES < len(chunk):
        os.fsync(file.fileno())


def _sync(file: BinaryIO, folder: Path) -> None:
    file.flush()
    os.fsync(file.fileno())
    sync_directory(folder)
    sync_directory(folder.parent)


def _unlink(path: Path) -> None:
    # What cannot be removed now goes at the next start.
    with suppress(OSError):
        path.unlink()
