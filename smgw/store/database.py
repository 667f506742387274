"""The database file and its schema."""

import sqlite3
from pathlib import Path

from smgw.folder import FolderError

# Entry n takes a database from version n to n + 1. Released entries never change.
MIGRATIONS = (
    """
    -- Whose records: a device while it was one user's. ('', '') is the gateway itself.
    CREATE TABLE chains (
        id INTEGER PRIMARY KEY,
        cls_id TEXT NOT NULL,
        operator TEXT NOT NULL,
        UNIQUE (cls_id, operator)
    );
    CREATE TABLE records (
        number INTEGER PRIMARY KEY,
        -- Copies from the record, to search by.
        time INTEGER NOT NULL,
        event INTEGER,
        chain INTEGER REFERENCES chains,
        market_id TEXT,
        -- The leaf's hash, then that of each perfect subtree which ends with this leaf.
        nodes BLOB NOT NULL,
        -- Salt and record. NULL once pruned.
        sealed BLOB
    );
    CREATE INDEX records_by_chain ON records (chain) WHERE chain IS NOT NULL;
    CREATE TABLE checkpoints (
        size INTEGER PRIMARY KEY,
        note TEXT NOT NULL,
        -- Binds all of the state to this tree.
        state_seal BLOB NOT NULL
    );
    CREATE TABLE state (
        kind TEXT NOT NULL,
        key TEXT NOT NULL,
        -- From then on the row is history, which a start does not load.
        expires INTEGER NOT NULL,
        value TEXT NOT NULL,
        mac BLOB NOT NULL,
        PRIMARY KEY (kind, key)
    ) WITHOUT ROWID;
    CREATE INDEX state_by_expiry ON state (kind, expires);
    """,
)


class Damaged(FolderError):
    """The database is not what the gateway wrote. It is reported and never repaired."""


def connect(path: Path, *, create: bool = False, read_only: bool = False) -> sqlite3.Connection:
    if not create and not path.is_file():
        raise Damaged(f"{path} is missing")
    mode = "rwc" if create else "ro" if read_only else "rw"
    uri = f"{path.resolve().as_uri()}?mode={mode}"
    db = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
    try:
        db.execute("PRAGMA cache_size = -1024")
        db.execute("PRAGMA temp_store = MEMORY")
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > len(MIGRATIONS):
            raise FolderError(f"{path} has format {version}, which needs a newer smgw")
        if version == 0 and not create:
            raise Damaged(f"{path} is empty, or is not a gateway's database")
        if not read_only:
            _prepare_for_writing(db, version)
    except BaseException:
        db.close()
        raise
    return db


def _prepare_for_writing(db: sqlite3.Connection, version: int) -> None:
    db.execute("PRAGMA journal_mode = WAL")
    db.execute("PRAGMA synchronous = FULL")
    # A log file that keeps its size is overwritten in place, which syncs faster than growing.
    db.execute("PRAGMA journal_size_limit = 8388608")
    for number, script in enumerate(MIGRATIONS[version:], version + 1):
        db.executescript(f"BEGIN IMMEDIATE; {script}; PRAGMA user_version = {number}; COMMIT")
