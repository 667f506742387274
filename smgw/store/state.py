"""The state table. Each row has a MAC, and their sum is sealed with every checkpoint."""

import json
import sqlite3
from typing import Any

import orjson
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.hmac import HMAC

from audit.schema.record_pb2 import Record
from profiles.strict_json import JsonObject
from profiles.times import Micros
from smgw.store.change import Row
from smgw.store.database import Damaged

_MAC_SIZE = 16
_COLUMNS = "kind, key, expires, value, mac"
_ONE = "WHERE kind = ? AND key = ?"


def _number_of(value: object) -> int:
    if not isinstance(value, Record):
        raise TypeError(f"{type(value).__name__} cannot be stored")
    return value.number


def _encode(value: JsonObject) -> str:
    try:
        return orjson.dumps(value, default=_number_of).decode()
    except TypeError:
        # orjson refuses some values, such as an integer beyond 64 bits.
        return json.dumps(value, separators=(",", ":"), default=_number_of)


class StateTable:
    def __init__(self, db: sqlite3.Connection, secret: bytes) -> None:
        self._db = db
        self._keyed = HMAC(secret, SHA256())

    def get(self, kind: str, key: str) -> JsonObject | None:
        rows = self._select(_ONE, kind, key)
        return json.loads(rows[0][3]) if rows else None

    def last(self, kind: str, prefix: str) -> JsonObject | None:
        """The row with the highest key that starts with `prefix`."""
        row = self._last(kind, prefix)
        return json.loads(row[3]) if row else None

    def expiry(self, kind: str, prefix: str) -> Micros:
        """That of the row which `last` finds; 0 if there is none."""
        row = self._last(kind, prefix)
        return row[2] if row else 0

    def _last(self, kind: str, prefix: str) -> Any:
        where = "WHERE kind = ? AND key >= ? AND key < ? ORDER BY key DESC LIMIT 1"
        return next(iter(self._select(where, kind, prefix, prefix + "\U0010ffff")), None)

    def load(self, kind: str, at: Micros = 0) -> dict[str, JsonObject]:
        """The rows of a kind that have not expired by `at`, in the order of their keys."""
        where = "INDEXED BY state_by_expiry WHERE kind = ? AND expires > ? ORDER BY key"
        return {row[1]: json.loads(row[3]) for row in self._select(where, kind, at)}

    def expired(self, kind: str, at: Micros, limit: int) -> list[str]:
        """The keys of some rows of a kind that have expired by `at`."""
        where = "INDEXED BY state_by_expiry WHERE kind = ? AND expires <= ? LIMIT ?"
        return [row[1] for row in self._select(where, kind, at, limit)]

    def _select(self, where: str, *parameters: object) -> list[Any]:
        rows = self._db.execute(f"SELECT {_COLUMNS} FROM state {where}", parameters).fetchall()
        for row in rows:
            self._check(row)
        return rows

    def _check(self, row: Any) -> None:
        if self._mac(*row[:4]) != row[4]:
            raise Damaged(f"the stored state of {row[0]} {row[1]} has been changed")

    def _mac(self, *fields: object) -> bytes:
        mac = self._keyed.copy()
        mac.update("\0".join(map(str, fields)).encode())
        return mac.finalize()[:_MAC_SIZE]

    def write(self, kind: str, key: str, row: Row | None) -> int:
        """Returns what this changes in the sum of all rows."""
        old = self._db.execute(f"SELECT mac, expires FROM state {_ONE}", (kind, key)).fetchone()
        difference = int.from_bytes(old[0]) if old else 0
        if row is None:
            self._db.execute(f"DELETE FROM state {_ONE}", (kind, key))
            return difference
        fields = (kind, key, row.expires, _encode(row.value))
        mac = self._mac(*fields)
        if old and old[1] == row.expires:
            # This leaves the index alone, which is one page less to sync.
            update = f"UPDATE state SET value = ?, mac = ? {_ONE}"
            self._db.execute(update, (fields[3], mac, kind, key))
        else:
            self._db.execute("INSERT OR REPLACE INTO state VALUES (?, ?, ?, ?, ?)", (*fields, mac))
        return difference ^ int.from_bytes(mac)

    def has_more_than(self, rows: int) -> bool:
        return bool(self._db.execute("SELECT 1 FROM state LIMIT 1 OFFSET ?", (rows,)).fetchone())

    def total(self) -> int:
        """The XOR of all MACs. Reads and checks every row."""
        total = 0
        for row in self._db.execute(f"SELECT {_COLUMNS} FROM state"):
            self._check(row)
            total ^= int.from_bytes(row[4])
        return total

    def seal(self, total: int, root: bytes) -> bytes:
        return total.to_bytes(_MAC_SIZE) + self._mac(total, root.hex())

    def unseal(self, seal: bytes, root: bytes) -> int:
        total = int.from_bytes(seal[:_MAC_SIZE]) if isinstance(seal, bytes) else 0
        if seal != self.seal(total, root):
            raise Damaged("the stored state does not belong to this log, or to these keys")
        return total
