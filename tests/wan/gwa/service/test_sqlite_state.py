import asyncio
import sqlite3
from dataclasses import replace

import pytest

from tests.support.market import GRID, LOCATION, SUPPLIER
from wan.gwa.service.order import Answer, Callback, Instruction, Order
from wan.gwa.service.sqlite_state import SqliteState
from wan.gwa.service.state import Progress, StateError

ORDER = Order(GRID, "RETRY", "first", 10, Instruction(LOCATION, 0, 20))


@pytest.fixture
async def state(tmp_path):
    state = SqliteState(tmp_path / "gwa.db")
    yield state
    await state.close()


async def test_a_key_counts_once_for_each_partner(state):
    others = replace(ORDER, key="retry"), replace(ORDER, partner_id=SUPPLIER)
    added = await asyncio.gather(*map(state.add_order, (ORDER, ORDER, *others)))
    assert added == [None, ORDER, ORDER, None]


async def test_callbacks_wait_their_turn_and_only_closed_orders_are_forgotten(state):
    first, second = (Callback(answer.name, GRID, ORDER, answer) for answer in list(Answer)[:2])
    await state.add_order(ORDER)
    await state.save_plan(ORDER, "plan")
    await state.add_callbacks(ORDER, [first], final=False)
    await state.forget_orders(before=11)
    assert await state.open_orders() == [Progress(ORDER, "plan", frozenset([first.answer]))]
    await state.add_callbacks(ORDER, [second], final=True)
    assert await state.open_orders() == []
    assert await state.due_callbacks(GRID, 0, 9) == [first]
    await state.settle_callback(first, retry_at=50)
    assert (await state.due_callbacks(GRID, 49, 9), await state.next_due(GRID)) == ([], 50)
    assert await state.due_callbacks(GRID, 50, 9) == [replace(first, attempts=1)]
    await state.settle_callback(first, retry_at=None)
    assert await state.due_callbacks(GRID, 50, 9) == [second]
    await state.forget_orders(before=11)
    assert (await state.find_order(ORDER), await state.next_due(GRID)) == (None, None)


async def test_a_failed_write_leaves_nothing_behind(state):
    await state.add_order(ORDER)
    twice = [Callback("same id", GRID, ORDER, Answer.FAILED)] * 2
    with pytest.raises(StateError, match="the database failed"):
        await state.add_callbacks(ORDER, twice, final=True)
    assert await state.open_orders() == [Progress(ORDER)]


def test_a_file_that_is_taken_foreign_or_newer_is_refused(state, tmp_path):
    (tmp_path / "text").write_text("not a database, but long enough to be taken for one" * 9)
    newer = sqlite3.connect(tmp_path / "newer")
    newer.execute("PRAGMA user_version = 99")
    newer.close()
    for name, cause in (
        ("gwa.db", "another service"),
        ("text", "not a database"),
        ("newer", "newer"),
    ):
        with pytest.raises(StateError, match=f"{name}: .*{cause}"):
            SqliteState(tmp_path / name)
