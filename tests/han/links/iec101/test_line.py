"""Over ptys, against hat-drivers."""

import asyncio
import contextlib

import pytest
import serial

from audit.schema.record_pb2 import ECHO
from han.links.iec101.line import Line, PlantLink
from han.links.link import Order
from tests.support.iec101_bench import plant
from tests.support.iec101_station import LISTS, Cable, HatStation, powered
from tests.support.link_host import Answer, Host
from tests.support.waiting import eventually

ADDRESSES = LISTS["eisman-2016"]
SIXTY = Answer(650_000, True, ECHO, 600_000)


@pytest.fixture
async def cable():
    with contextlib.closing(Cable()) as cable:
        yield cable


@contextlib.asynccontextmanager
async def linked(line, **overrides):
    host, points = Host(), plant(**overrides)
    link = PlantLink(line, points, host)
    link.drive(Order(points.list.direction, 650_000))
    task = asyncio.create_task(link.run())
    yield host
    task.cancel()
    await asyncio.wait([task])


async def test_two_stations_share_a_line_through_noise(cable):
    stations = [HatStation(ADDRESSES, address) for address in (1, 2)]
    line = Line(cable.gateway_end)
    async with powered(cable, *stations), linked(line) as first:
        await eventually(lambda: first.answers)
        cable.noise(b"\x68\xf0\xf0\x68\x01\x02")
        async with linked(line, link_address=2) as second:
            await eventually(lambda: second.answers)
    assert first.answers[0] == second.answers[0] == SIXTY
    assert [station.set_points[0] for station in stations] == [60, 60]


async def test_a_port_that_is_missing_or_held_is_taken_when_it_is_free(cable, tmp_path):
    path = tmp_path / "ttyUSB0"
    async with powered(cable, HatStation(ADDRESSES)), linked(Line(str(path))) as host:
        await eventually(lambda: host.lost_because)
        assert host.lost_because == "the serial port cannot be used: No such file or directory"
        with serial.Serial(cable.gateway_end, exclusive=True):
            path.symlink_to(cable.gateway_end)
            await eventually(lambda: "another program" in host.lost_because)
        await eventually(lambda: host.answers == [SIXTY])


async def test_an_unplugged_adapter_is_a_lost_station():
    cable = Cable()
    async with linked(Line(cable.gateway_end)) as host:
        await eventually(lambda: cable.frames)
        cable.close()
        await eventually(lambda: "serial port cannot be used" in (host.lost_because or ""))
