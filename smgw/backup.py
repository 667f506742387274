"""A whole gateway folder in one file, and back."""

import gzip
import os
import shutil
import sqlite3
import tarfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from audit.checkpoint import Checkpoint, CheckpointSigner
from audit.schema.record_pb2 import GATEWAY_RESTORED, Record
from smgw.clock import Clock
from smgw.config import load_config
from smgw.folder import Folder, FolderError, sync_directory
from smgw.keys import load_keys
from smgw.store.appender import Appender
from smgw.store.change import Change
from smgw.store.database import Damaged, connect
from smgw.store.integrity import check_database
from smgw.store.records import RecordTable


@contextmanager
def _draft_beside(target: Path) -> Iterator[Path]:
    """A private folder on the target's file system, so that a rename finishes the job."""
    with TemporaryDirectory(prefix=".smgw-", dir=target.absolute().parent) as draft:
        try:
            yield Path(draft)
        except sqlite3.Error as error:
            raise Damaged(f"the database cannot be copied: {error}") from None
    sync_directory(target.absolute().parent)


def back_up(folder: Folder, target: Path) -> Checkpoint:
    """Works beside a running gateway. A damaged database is reported, not copied."""
    if target.exists():
        raise FolderError(f"{target} already exists; nothing was changed")
    keys = load_keys(load_config(folder))
    with _draft_beside(target) as draft:
        (snapshot := draft / "snapshot").touch(0o600)
        with (
            closing(connect(folder.database, read_only=True)) as live,
            closing(sqlite3.connect(snapshot, isolation_level=None)) as copy,
        ):
            live.backup(copy)
            checkpoint = check_database(copy, keys.secret, keys.evidence_certificates)
        # It holds the private keys.
        (archive := draft / "archive").touch(0o600)
        with archive.open("wb") as file:
            with tarfile.open(fileobj=file, mode="w:gz", compresslevel=1, dereference=True) as tar:
                tar.add(snapshot, str(folder.database.relative_to(folder.root)))
                for path in _other_files(folder, draft):
                    # A running gateway may have removed it meanwhile.
                    with suppress(FileNotFoundError):
                        tar.add(path, str(path.relative_to(folder.root)))
            file.flush()
            os.fsync(file.fileno())
        archive.rename(target)
    return checkpoint


def _other_files(folder: Folder, draft: Path) -> Iterator[Path]:
    for path in sorted(folder.root.rglob("*")):
        is_the_stores = path.parent == folder.data and path.name.startswith(("smgw.db", "reserve"))
        if path.is_file() and not is_the_stores and draft not in path.absolute().parents:
            yield path


def restore(backup: Path, root: Path) -> Checkpoint:
    """Into a new or empty folder. Returns the backup's checkpoint."""
    if root.exists() and any(root.iterdir()):
        raise FolderError(f"{root} is not empty; move it aside, since it may hold later evidence")
    is_new = not root.exists()
    root.mkdir(parents=True, exist_ok=True)
    try:
        # Inside it, since the folder may be a mount point or have a parent that is not ours.
        with _draft_beside(root / "smgw.toml") as draft:
            folder = Folder(draft)
            for directory in (folder.public, folder.keys, folder.data):
                directory.mkdir(0o755 if directory == folder.public else 0o700)
            _unpack(backup, draft)
            checkpoint = _record_restoration(folder)
            os.sync()
            # Without its configuration, a half-restored folder cannot be run.
            for part in sorted(draft.iterdir(), key=lambda path: path == folder.config):
                part.rename(root / part.name)
    except BaseException:
        if is_new:
            shutil.rmtree(root)
        raise
    return checkpoint


def _unpack(backup: Path, root: Path) -> None:
    try:
        with tarfile.open(backup, "r:gz") as tar:
            for member in tar:
                name = PurePosixPath(member.name)
                content = tar.extractfile(member) if member.isfile() else None
                if content is None or name.is_absolute() or ".." in name.parts:
                    raise tarfile.TarError(f"it holds {member.name!r}")
                (path := root / name).parent.mkdir(parents=True, exist_ok=True)
                path.touch(member.mode & 0o644 | 0o600)
                with path.open("wb") as file:
                    shutil.copyfileobj(content, file)
            # The checksum of the compressed data stands behind the last member.
            while tar.fileobj.read(65536):
                pass
    except (tarfile.TarError, EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise FolderError(f"{backup} is not a whole smgw backup: {error}") from None
    if not (root / "smgw.toml").is_file():
        raise FolderError(f"{backup} is not a whole smgw backup: it has no smgw.toml")


def _record_restoration(folder: Folder) -> Checkpoint:
    config = load_config(folder)
    keys, clock = load_keys(config), Clock()
    with closing(connect(folder.database)) as db:
        checkpoint = check_database(db, keys.secret, keys.evidence_certificates)
        record = Record(
            event=GATEWAY_RESTORED,
            size=checkpoint.size,
            reason="restored from a backup; whatever was recorded after it is lost",
        )
        if checkpoint.size and (last := RecordTable(db).get(checkpoint.size)):
            record.since = last[0].time
            clock.hold(record.since)
        record.time, record.clock_trusted = clock.read()
        signer = CheckpointSigner(config.gateway_id, keys.evidence)
        appender = Appender(db, signer, keys.secret, keys.evidence_certificates)
        appender.append([Change(record.time, record.clock_trusted, [record])])
    return checkpoint
