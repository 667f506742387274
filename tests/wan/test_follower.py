import asyncio

import pytest
from aiohttp import web

from tests.support.dialling import Network
from tests.support.waiting import eventually
from wan.gwa import follower
from wan.gwa.follower import LogRewritten, follow


class Log:
    def __init__(self):
        self.records = []
        self.faults = []

    def add(self, count, event="A"):
        start = len(self.records) + 1
        self.records += [{"number": start + n, "event": event} for n in range(count)]

    async def page(self, request):
        start = int(request.query["after"])
        if "wait_s" in request.query:
            await eventually(lambda: self.records[start:])
        if self.faults:
            return self.faults.pop()
        return web.json_response({"records": self.records[start:][: int(request.query["limit"])]})


@pytest.fixture
async def scene():
    async with Network() as net:
        log = Log()
        hub, port = await net.hub()
        wire, port = await net.wire(port)
        await net.gateway(hub, port, [web.get("/v1/log", log.page)])
        yield hub, wire, log


async def take(records, count):
    return [await anext(records) for _ in range(count)]


async def test_every_record_comes_once_and_in_order_across_outages(scene):
    hub, wire, log = scene
    records, seen = follow(hub, "gw"), []
    for count in 1, 1200, 3:
        reading = asyncio.create_task(take(records, count))
        await hub.connected("gw")
        wire.cut()
        log.add(count)
        seen += await reading
    assert seen == log.records
    assert await take(follow(hub, "gw", after=1202), 2) == log.records[-2:]


async def test_a_bad_answer_is_asked_for_again(scene):
    hub, _, log = scene
    log.add(2)
    doubled = {"records": [log.records[0]] * 2}
    log.faults = [web.Response(status=503), web.json_response(doubled), web.json_response([])]
    assert await take(follow(hub, "gw"), 2) == log.records


async def test_large_records_come_in_smaller_pages(scene, monkeypatch):
    hub, _, log = scene
    monkeypatch.setattr(follower, "_PAGE_BYTES", 3000)
    log.add(10, "x" * 2000)
    assert await take(follow(hub, "gw"), 10) == log.records


@pytest.mark.parametrize("written_again", [0, 5])
async def test_a_log_that_was_set_back_is_noticed(scene, written_again):
    hub, wire, log = scene
    log.add(5)
    records = follow(hub, "gw")
    await take(records, 5)
    wire.cut()
    del log.records[2:]
    log.add(written_again, "B")
    with pytest.raises(LogRewritten, match="record 5"):
        await anext(records)


async def test_a_log_that_was_set_back_while_the_reader_was_busy_is_noticed(scene):
    hub, wire, log = scene
    log.add(5)
    records = follow(hub, "gw")
    await take(records, 5)
    del log.records[2:]
    log.add(5, "B")
    calls = wire.calls
    wire.cut()
    await eventually(lambda: wire.calls > calls)
    await hub.connected("gw")
    with pytest.raises(LogRewritten, match="record 5"):
        await anext(records)
