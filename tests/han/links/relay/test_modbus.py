"""Against pymodbus's server."""

import pytest

from audit.schema.record_pb2 import DEVICE_RESULT, DRIVEN_ONLY, READ_BACK
from han.links.link import Order, Outcome, Result
from han.links.relay.link import Timing
from profiles.schema.profile_pb2 import CONSUMPTION, PRODUCTION
from tests.support.link_host import Answer
from tests.support.relays import FIXED, ONE_CONTACT, RelayModule
from tests.support.waiting import eventually

# Either contact alone allows more than both or neither.
TREACHEROUS = [
    {"from_w": watts, "on": on}
    for watts, on in ((0, []), (3000, ["S1", "S2"]), (6000, ["S1"]), (9000, ["S2"]))
]


@pytest.fixture
async def module():
    module = await RelayModule().start()
    yield module
    await module.stop()


async def test_fixed_coding_opens_before_it_closes_and_is_read_back(module, rig):
    plant = await rig(module.config(), "FIXED", FIXED)
    assert await plant.answer(4200) == Answer(4200, True, READ_BACK, 3500)
    assert await plant.answer(0) == Answer(0, True, READ_BACK, 0)
    assert module.history == [{"W4"}, set(), {"S2"}, set(), {"S1"}]
    assert plant.link.describe() == {"on": ["S1"], "step_w": 0, "read_back": True}


async def test_with_no_safe_way_contacts_move_together_and_other_coils_stay(module, rig):
    module.coils, module.bits = {"S1": 2, "S2": 5}, 0b1000
    plant = await rig(module.config(), "BINARY", TREACHEROUS, 0)
    await plant.answer(3000)
    assert (module.history, module.bits) == ([{"S1", "S2"}], 0b101100)


async def test_what_cannot_be_driven_is_refused(module, rig):
    plant = await rig(module.config(), "BINARY", ONE_CONTACT)
    reason = "the limit is below the lowest step, 4200 W"
    assert await plant.answer(4199) == Answer(4199, False, READ_BACK, 4200, reason)
    assert module.on == set()
    plant.link.drive(Order(PRODUCTION, 5))
    assert plant.host.answers[-1] == Answer(
        5, False, None, None, "this link cannot limit production"
    )


async def test_a_module_that_cannot_be_read_is_only_driven(module, rig):
    module.errors = {1: 1}
    plant = await rig(module.config(), "FIXED", FIXED)
    assert await plant.answer(0) == Answer(0, True, DRIVEN_ONLY, 0)
    assert module.on == {"S1"}


async def test_a_rejected_write_is_a_refusal_and_is_tried_again(module, rig):
    plant = await rig(module.config(), "FIXED", FIXED)
    module.errors = {5: 4}
    reason = "the relay module answered with Modbus exception 4"
    assert await plant.answer(0) == Answer(0, False, DEVICE_RESULT, None, reason)
    module.errors = {}
    await eventually(lambda: plant.host.answers[-1].accepted)
    assert module.on == {"S1"}


async def test_while_a_contact_is_welded_no_other_closes(module, rig):
    config = module.config(feedback=module.coils)
    plant = await rig(config, "FIXED", FIXED, switch_within_s=0.05)
    module.welded = {3}
    assert await plant.answer(0) == Answer(0, False, READ_BACK, None, "read back W4 instead of S1")
    assert module.on == set()


async def test_a_module_that_restarts_is_set_again(module, rig):
    plant = await rig(module.config(), "FIXED", FIXED, 4200)
    await module.stop()
    await eventually(lambda: plant.host.reachable is False)
    await module.start()
    await eventually(lambda: plant.host.reachable and module.on == {"S2"})
    module.bits = 0b1000
    await eventually(lambda: module.on == {"S2"})
    assert plant.host.forgotten == ["the contacts changed by themselves"]


async def test_a_restart_and_a_refresh_write_but_move_nothing(module, rig):
    assert 54 <= Timing().refresh_s <= 66
    module.bits = 0b0010
    await rig(module.config(), "FIXED", FIXED, 4200, refresh_s=0.01, check_s=100)
    await eventually(lambda: module.writes >= 12)
    assert module.history == []


async def test_stopping_finishes_a_switch_and_releases_nothing(module, rig):
    plant = await rig(module.config(), "FIXED", FIXED, settle_s=0.1)
    plant.link.drive(Order(CONSUMPTION, 0))
    await eventually(lambda: len(module.history) >= 2)
    await plant.stop()
    assert module.on == {"S1"}


@pytest.mark.parametrize(
    ("errors", "outcome"),
    [
        ({}, Outcome(Result.ACCEPTED, READ_BACK)),
        ({1: 1}, Outcome(Result.REFUSED, None, "the contacts cannot be read back")),
    ],
)
async def test_a_probe_reads_the_contacts_and_writes_nothing(module, rig, errors, outcome):
    module.errors, outcomes = errors, []
    plant = await rig(module.config(), "FIXED", FIXED, 4200, check_s=100)
    writes = module.writes
    plant.link.probe(outcomes.append)
    assert (await eventually(lambda: outcomes), module.writes) == ([outcome], writes)


async def test_a_probe_waits_for_a_module_that_is_away(module, rig):
    plant, outcomes = await rig(module.config(), "FIXED", FIXED, 4200), []
    await module.stop()
    plant.link.probe(outcomes.append)
    await eventually(lambda: plant.host.reachable is False)
    assert outcomes == []
    await module.start()
    assert await eventually(lambda: outcomes) == [Outcome(Result.ACCEPTED, READ_BACK)]
