"""The service's state in one SQLite file. Whatever queues up during a commit shares the next."""

import asyncio
import dataclasses
import json
import sqlite3
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from audit.checkpoint import Checkpoint
from audit.encoding import b64, unb64
from profiles.times import Micros
from wan.gwa.service.order import Answer, Callback, Instruction, Order, Reason
from wan.gwa.service.state import Alarm, Progress, StateError, Witnessed

T = TypeVar("T")

# One script for each `user_version`.
_MIGRATIONS = (
    """
    CREATE TABLE orders (
        number INTEGER PRIMARY KEY, partner_id TEXT NOT NULL, transaction_id TEXT NOT NULL,
        key TEXT NOT NULL, received_at INTEGER NOT NULL, location_id TEXT NOT NULL,
        power_w INTEGER, start_at INTEGER NOT NULL, end_at INTEGER,
        plan TEXT, answers TEXT NOT NULL DEFAULT '', closed INTEGER NOT NULL DEFAULT 0,
        UNIQUE (partner_id, key));
    CREATE INDEX orders_by_transaction ON orders (partner_id, lower(transaction_id));
    CREATE INDEX orders_by_age ON orders (closed, received_at);
    CREATE TABLE callbacks (
        position INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, recipient_id TEXT NOT NULL,
        number INTEGER NOT NULL REFERENCES orders ON DELETE CASCADE, answer TEXT NOT NULL,
        reason TEXT, attempts INTEGER NOT NULL DEFAULT 0, due INTEGER NOT NULL DEFAULT 0);
    CREATE INDEX callbacks_by_due ON callbacks (recipient_id, due);
    CREATE INDEX callbacks_by_order ON callbacks (number);
    CREATE TABLE witnessed (gateway_id TEXT PRIMARY KEY, checkpoints TEXT NOT NULL, alarm TEXT);
    """,
)
_ORDER = "partner_id, transaction_id, key, received_at, location_id, power_w, start_at, end_at"
_THIS_ORDER = "partner_id = ? AND key = ?"
_NEXT_IN_LINE = """
    FROM callbacks AS this JOIN orders USING (number) WHERE recipient_id = ? AND NOT EXISTS (
        SELECT 1 FROM callbacks AS earlier INDEXED BY callbacks_by_order
        WHERE earlier.number = this.number AND earlier.recipient_id = this.recipient_id
        AND earlier.position < this.position)
"""


def _order(row: Sequence[Any]) -> Order:
    return Order(row[0], row[1], row[2], row[3], Instruction(*row[4:8]))


def _open(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
    try:
        # The lock is kept until the end: two services would answer every order twice.
        database.executescript(
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            "PRAGMA foreign_keys = ON; BEGIN EXCLUSIVE; COMMIT;"
        )
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > len(_MIGRATIONS):
            raise sqlite3.DatabaseError("it was written by a newer version")
        for reached, script in enumerate(_MIGRATIONS[version:], version + 1):
            database.executescript(f"BEGIN; {script} PRAGMA user_version = {reached}; COMMIT;")
    except sqlite3.Error:
        database.close()
        raise
    return database


class SqliteState:
    def __init__(self, path: Path) -> None:
        try:
            self._database = _open(path)
        except sqlite3.Error as error:
            busy = getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_BUSY
            raise StateError(f"{path}: {'another service uses it' if busy else error}") from None
        self._sql = self._database.execute
        self._thread = ThreadPoolExecutor(1, "state")
        self._queued: list[tuple[Callable[[], Any], asyncio.Future[Any]]] = []
        self._writer: asyncio.Task[None] | None = None

    async def close(self) -> None:
        if self._writer:
            await self._writer
        self._thread.shutdown()
        self._database.close()

    async def _transact(self, work: Callable[[], T]) -> T:
        result: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._queued.append((work, result))
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write_queued())
        return await result

    async def _write_queued(self) -> None:
        loop = asyncio.get_running_loop()
        while batch := self._queued:
            self._queued = []
            works = [work for work, _ in batch]
            try:
                values = await loop.run_in_executor(self._thread, self._commit, works)
            except Exception as error:
                values = [StateError(f"the database failed: {error}") for _ in batch]
            for (_, result), value in zip(batch, values, strict=True):
                if result.cancelled():
                    continue
                if isinstance(value, StateError):
                    result.set_exception(value)
                else:
                    result.set_result(value)

    def _commit(self, works: list[Callable[[], Any]]) -> list[Any]:
        with self._database:
            self._sql("BEGIN")
            return [work() for work in works]

    async def _query(self, sql: str, *values: object) -> list[Any]:
        return await self._transact(lambda: self._sql(sql, values).fetchall())

    def _find(self, order: Order) -> Order | None:
        select = f"SELECT {_ORDER} FROM orders WHERE partner_id = :partner"
        # A second retry may name the first retry as the initial transaction.
        row = self._sql(
            f"{select} AND key = :key UNION {select} AND lower(transaction_id) = :key",
            {"partner": order.partner_id, "key": order.key},
        ).fetchone()
        return _order(row) if row else None

    async def find_order(self, order: Order) -> Order | None:
        return await self._transact(lambda: self._find(order))

    async def add_order(self, order: Order) -> Order | None:
        def add() -> Order | None:
            if (known := self._find(order)) is None:
                *head, instruction = dataclasses.astuple(order)
                values = (*head, *instruction)
                self._sql(f"INSERT INTO orders ({_ORDER}) VALUES (?,?,?,?,?,?,?,?)", values)
            return known

        return await self._transact(add)

    async def open_orders(self) -> list[Progress]:
        rows = await self._query(
            f"SELECT {_ORDER}, plan, answers FROM orders WHERE closed = 0 ORDER BY number"
        )
        return [
            Progress(_order(row), row[8], frozenset(map(Answer, row[9].split()))) for row in rows
        ]

    async def save_plan(self, order: Order, plan: str) -> None:
        sql = f"UPDATE orders SET plan = ? WHERE {_THIS_ORDER}"
        await self._query(sql, plan, order.partner_id, order.key)

    async def add_callbacks(self, order: Order, callbacks: Sequence[Callback], final: bool) -> None:
        def add() -> None:
            this = (order.partner_id, order.key)
            answers = "".join(f" {callback.answer.value}" for callback in callbacks)
            self._sql(
                "UPDATE orders SET answers = answers || ?, closed = ?, plan = iif(?, NULL, plan)"
                f" WHERE {_THIS_ORDER}",
                (answers, final, final, *this),
            )
            for callback in callbacks:
                reason = callback.reason.value if callback.reason else None
                self._sql(
                    "INSERT INTO callbacks (id, recipient_id, answer, reason, number)"
                    f" SELECT ?, ?, ?, ?, number FROM orders WHERE {_THIS_ORDER}",
                    (
                        callback.transaction_id,
                        callback.recipient_id,
                        callback.answer.value,
                        reason,
                        *this,
                    ),
                )

        await self._transact(add)

    async def due_callbacks(self, recipient_id: str, now: Micros, most: int) -> list[Callback]:
        def take() -> list[Callback]:
            rows = self._sql(
                f"SELECT id, answer, reason, attempts, {_ORDER} {_NEXT_IN_LINE}"
                " AND due <= ? ORDER BY due, position LIMIT ?",
                (recipient_id, now, most),
            ).fetchall()
            callbacks = []
            for name, answer, reason, attempts, *order in rows:
                self._sql("UPDATE callbacks SET attempts = attempts + 1 WHERE id = ?", (name,))
                why = Reason(reason) if reason else None
                callbacks.append(
                    Callback(name, recipient_id, _order(order), Answer(answer), why, attempts)
                )
            return callbacks

        return await self._transact(take)

    async def next_due(self, recipient_id: str) -> Micros | None:
        rows = await self._query(f"SELECT due {_NEXT_IN_LINE} ORDER BY due LIMIT 1", recipient_id)
        return int(rows[0][0]) if rows else None

    async def settle_callback(self, callback: Callback, retry_at: Micros | None) -> None:
        name = callback.transaction_id
        if retry_at is None:
            await self._query("DELETE FROM callbacks WHERE id = ?", name)
        else:
            await self._query("UPDATE callbacks SET due = ? WHERE id = ?", retry_at, name)

    async def forget_orders(self, before: Micros) -> None:
        await self._query("DELETE FROM orders WHERE closed = 1 AND received_at < ?", before)

    async def witnessed(self) -> dict[str, Witnessed]:
        rows = await self._query("SELECT gateway_id, checkpoints, alarm FROM witnessed")
        return {
            gateway_id: Witnessed(
                [
                    Checkpoint(gateway_id, size, unb64(root), note)
                    for size, root, note in json.loads(held)
                ],
                Alarm(**json.loads(alarm)) if alarm else None,
            )
            for gateway_id, held, alarm in rows
        }

    async def save_witnessed(self, gateway_id: str, witnessed: Witnessed) -> None:
        alarm = json.dumps(dataclasses.asdict(witnessed.alarm)) if witnessed.alarm else None
        held = json.dumps(
            [[each.size, b64(each.root), each.note] for each in witnessed.checkpoints]
        )
        await self._query("REPLACE INTO witnessed VALUES (?, ?, ?)", gateway_id, held, alarm)
