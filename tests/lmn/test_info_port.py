"""The INFO reader on real ptys."""

import asyncio

import pytest

from lmn.emulator.info import emulate_info, replay_capture, replay_schedule
from lmn.info import read_info_port
from lmn.line import Line
from tests.support.meters import METER_ID, Faults, Pty, frame_at, running
from tests.support.waiting import eventually


class Listener:
    def __init__(self, path):
        self.path, self.telegrams, self.faults = path, [], Faults()

    def run(self):
        return running(read_info_port(str(self.path), self.telegrams.append, self.faults.note))

    async def hears(self, pty, seconds):
        """Repeats the telegram, as a meter does, since the port may not be open yet."""
        async with asyncio.timeout(30):
            while not self.telegrams or self.telegrams[-1].seconds_index != seconds:
                pty.write(frame_at(seconds))
                await asyncio.sleep(0.02)


@pytest.fixture
def listener(tmp_path, monkeypatch):
    monkeypatch.setattr("lmn.line.REOPEN_S", 0.01)
    monkeypatch.setattr("lmn.line._PATH_CHECK_S", 0)
    return Listener(tmp_path / "port")


async def test_a_port_may_appear_vanish_and_return(listener):
    async with listener.run():
        await eventually(lambda: listener.faults)
        with Pty(listener.path) as pty:
            await listener.hears(pty, 1)
            (missing,) = listener.faults
            listener.faults.clear()
        (gone,) = await eventually(lambda: listener.faults)
        with Pty(listener.path) as pty:
            await listener.hears(pty, 2)
    assert "cannot be opened: No such file" in missing
    assert "gone away" in gone
    assert str(listener.path) not in missing + gone


async def test_a_link_may_be_pointed_at_another_port(listener):
    with Pty(listener.path) as first:
        async with listener.run():
            await listener.hears(first, 1)
            with Pty(listener.path) as second:
                await listener.hears(second, 2)
                assert listener.faults == ["the serial port has gone away or been replaced"]


async def test_bytes_from_before_the_opening_are_no_reading(listener):
    with Pty(listener.path) as pty:
        pty.write(frame_at(1))
        await eventually(pty.has_unread_bytes)
        async with listener.run():
            await listener.hears(pty, 2)
    assert {telegram.seconds_index for telegram in listener.telegrams} == {2}


async def test_noise_is_reported_and_the_telegrams_between_are_heard(listener):
    damaged = frame_at(9).replace(b"EMH", b"EMX")
    with Pty(listener.path) as pty:
        async with listener.run():
            for seconds in range(3):
                await listener.hears(pty, seconds)
                pty.write(damaged)
            assert listener.faults == ["a telegram is damaged: a frame's checksum is wrong"]


async def test_a_silent_meter_is_reported(listener, monkeypatch):
    monkeypatch.setattr("lmn.info.SILENT_AFTER_S", 0)
    with Pty(listener.path) as pty:
        async with listener.run():
            await listener.hears(pty, 1)
            assert await eventually(lambda: listener.faults) == ["no SML has come for 0 s"]


async def test_a_plain_file_is_no_port(listener):
    listener.path.write_bytes(frame_at(1))
    async with listener.run():
        await eventually(lambda: listener.faults)
    assert "not a serial line" in listener.faults[0]
    assert listener.telegrams == []


async def test_the_emulator_and_a_replay_are_heard(listener):
    with Pty(listener.path) as pty:
        line = Line.on_pty(pty.master)
        async with listener.run():
            await listener.hears(pty, 1)
            await replay_capture(line, frame_at(5).hex(" ").encode())
            await eventually(lambda: listener.telegrams[-1].seconds_index == 5)
            async with running(emulate_info(line, METER_ID, lambda: -417)):
                await eventually(lambda: listener.telegrams[-1].seconds_index > 5)
    assert listener.telegrams[-1].is_from(METER_ID)
    assert listener.telegrams[-1].value("1-0:16.7.0*255").exact == -417


@pytest.mark.parametrize(
    ("indexes", "due"),
    [([10, 14, 15], [0, 4, 5]), ([None] * 3, [0, 1, 2]), ([10, 9000, 3], [0, 1, 2])],
)
def test_a_replay_keeps_the_recordings_pace(indexes, due):
    schedule = list(replay_schedule(b"".join(map(frame_at, indexes))))
    assert schedule[:3] == list(zip(due, map(frame_at, indexes), strict=True))
