"""gpiod's own Python layer runs; its C extension gives way to a model of the kernel's chip."""

import errno
import types

import gpiod
import pytest
from gpiod.line import Direction, Value

from audit.schema.record_pb2 import DRIVEN_ONLY, READ_BACK
from han.links.relay.bank import GpioWiring
from tests.support.link_host import Answer
from tests.support.relays import FIXED, ONE_CONTACT
from tests.support.waiting import eventually

LINES = {"S1": 17, "S2": 18, "W3": 27, "W4": 22}


class Chip:
    """Both `_ext.Chip` and `_ext.Request`. Levels are electrical, as at the pins."""

    chip_name = "gpiochip0"

    def __init__(self):
        self.high, self.outputs, self.history = set(), set(), []
        # An input, and the output that it follows.
        self.wires = {}
        self.offsets, self.settings = [], {}

    def get_info(self):
        return types.SimpleNamespace(num_lines=28)

    def get_line_name(self, offset):
        return None

    def get_line_info(self, offset, watch):
        direction = Direction.OUTPUT if offset in self.outputs else Direction.INPUT
        return types.SimpleNamespace(direction=direction)

    def request_lines(self, config, consumer, event_buffer_size):
        if self.offsets:
            raise OSError(errno.EBUSY, "Device or resource busy")
        self.offsets = list(config)
        self.reconfigure_lines(config)
        return self

    def reconfigure_lines(self, config):
        self.settings = dict(config)
        driven = {n: s.output_value for n, s in config.items() if s.direction is Direction.OUTPUT}
        self.outputs -= {n for n, s in config.items() if s.direction is Direction.INPUT}
        self.outputs |= driven.keys()
        self.set_values(driven)

    def set_values(self, values):
        before = set(self.high)
        for offset, value in values.items():
            assert self.settings[offset].direction is Direction.OUTPUT
            is_high = bool(value) != self.settings[offset].active_low
            (self.high.add if is_high else self.high.discard)(offset)
        if self.high != before:
            self.history.append(set(self.high))

    def get_values(self, offsets, values):
        for index, offset in enumerate(offsets):
            is_high = self.wires.get(offset, offset) in self.high
            values[index] = Value(is_high != self.settings[offset].active_low)

    def release(self):
        self.offsets = []

    def close(self):
        pass


class LineConfig(dict):
    def add_line_settings(self, offsets, settings):
        self.update(dict.fromkeys(offsets, settings))


@pytest.fixture
def chip(monkeypatch):
    chip = Chip()
    extension = types.SimpleNamespace(Chip=lambda path: chip, LineConfig=LineConfig)
    for module in (gpiod.chip, gpiod.line_request):
        monkeypatch.setattr(module, "_ext", extension)
        monkeypatch.setattr(module, "_line_settings_to_ext", lambda settings: settings)
    return chip


def bank(**fields):
    return GpioWiring(**{"chip": "gpiochip-under-test", "outputs": LINES, **fields})


async def test_outputs_are_only_driven(chip, rig):
    plant = await rig(bank(), "FIXED", FIXED)
    assert await plant.answer(4200) == Answer(4200, True, DRIVEN_ONLY, 3500)
    assert chip.history == [{22}, set(), {18}]


async def test_feedback_lines_are_read_back(chip, rig):
    chip.wires = {5: 17}
    plant = await rig(bank(feedback={"S1": 5}), "BINARY", ONE_CONTACT, switch_within_s=0.05)
    assert await plant.answer(4200) == Answer(4200, True, READ_BACK, 4200)
    chip.wires = {}
    refusal = Answer(11000, False, READ_BACK, 11000, "read back all off instead of S1")
    assert await plant.answer(11000) == refusal


@pytest.mark.parametrize(("active_low", "high"), [(False, {18}), (True, {17, 27, 22})])
async def test_a_restart_moves_no_relay(chip, rig, active_low, high):
    first = await rig(bank(active_low=active_low), "FIXED", FIXED, 4200)
    await first.stop()
    assert chip.high == high
    chip.history.clear()
    second = await rig(bank(active_low=active_low), "FIXED", FIXED, 4200)
    assert (second.host.answers[0].accepted, chip.history) == (True, [])


async def test_lines_that_another_program_holds_are_taken_when_it_lets_go(chip, rig):
    chip.offsets = [17]
    plant = await rig(bank(), "FIXED", FIXED, 0)
    assert plant.host.lost_because == "the GPIO lines cannot be used: Device or resource busy"
    chip.release()
    await eventually(lambda: chip.high == {17})


async def test_a_line_that_the_chip_lacks_is_named(chip, rig):
    plant = await rig(bank(outputs={"S1": 28}), "BINARY", ONE_CONTACT)
    assert "cannot be used: line offset" in plant.host.lost_because


async def test_the_real_extension_reports_a_missing_chip(rig, tmp_path):
    plant = await rig(bank(chip=str(tmp_path / "gpiochip9")), "FIXED", FIXED)
    assert plant.host.lost_because == "the GPIO lines cannot be used: No such file or directory"
