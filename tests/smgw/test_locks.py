import asyncio

from smgw.tasks import Locks


async def test_a_key_is_held_by_one_task_at_a_time_and_forgotten_afterwards():
    locks, order, release = Locks(), [], asyncio.Event()

    async def hold(name, key="wallbox"):
        async with locks.hold(key):
            order.append(name)
            await release.wait()

    tasks = {name: asyncio.create_task(hold(name)) for name in ("first", "cancelled", "last")}
    other = asyncio.create_task(hold("other", "heat-pump"))
    await asyncio.sleep(0)
    tasks["cancelled"].cancel()
    await asyncio.wait([tasks["cancelled"]])
    assert order == ["first", "other"] and locks.is_held("wallbox")
    release.set()
    await asyncio.gather(tasks["first"], tasks["last"], other)
    assert order == ["first", "other", "last"] and not locks._locks
