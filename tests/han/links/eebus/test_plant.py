"""The simulated controllable system goes through the states that LPC defines."""

import pytest

from han.links.eebus.spine import values
from han.links.eebus.spine.tables import KEY_VALUES, LIMITS
from han.links.eebus.usecases.names import LPC
from han.links.eebus.usecases.plant import Plant
from han.links.eebus.usecases.states import State
from tests.support.eebus import Clock


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def plant(clock):
    return Plant(clock, nominal_w=11_000, failsafe_w=4200)


def write(plant, power_w, duration=None, limit_id=11, active=True):
    row = {"limitId": limit_id, "isLimitActive": active, "value": values.scaled(power_w)}
    period = {"timePeriod": {"endTime": duration}} if duration else {}
    return plant.write_limits(LIMITS.partial(row | period)).error


def seen(plant):
    return plant.machines[LPC].state, plant.power_w


def test_it_starts_at_its_failsafe_limit_and_runs_free_if_no_guard_takes_over(plant, clock):
    plant.heartbeat()
    clock.advance(119)
    assert seen(plant) == (State.INIT, 4200)
    clock.advance(1)
    assert seen(plant) == (State.AUTONOMOUS, 11_000)


def test_a_limit_counts_only_after_a_heartbeat(plant):
    assert write(plant, 6000) == 7
    plant.heartbeat()
    assert write(plant, 6000) == 0
    assert seen(plant) == (State.LIMITED, 6000)
    assert write(plant, 6000, active=False) == 0
    assert seen(plant) == (State.UNLIMITED, 11_000)


def test_a_partial_write_keeps_the_old_duration_and_zero_ends_a_limit_at_once(plant, clock):
    plant.heartbeat()
    write(plant, 6000, "PT1M")
    clock.advance(20)
    write(plant, 5000)
    assert plant.limits()[0]["timePeriod"] == {"endTime": "PT40S"}
    clock.advance(40)
    assert seen(plant) == (State.UNLIMITED, 11_000)
    assert write(plant, 5000, "PT0S") == 0
    assert seen(plant) == (State.UNLIMITED, 11_000)


def test_failsafe_lasts_its_duration_and_a_heartbeat_alone_does_not_end_it(plant, clock):
    plant.heartbeat()
    write(plant, 6000)
    clock.advance(120)
    assert seen(plant) == (State.FAILSAFE, 4200)
    plant.heartbeat()
    clock.advance(7199)
    assert write(plant, 6000) == 7
    assert seen(plant) == (State.FAILSAFE, 4200)
    clock.advance(1)
    assert seen(plant) == (State.AUTONOMOUS, 11_000)
    plant.heartbeat()
    write(plant, 6000)
    assert seen(plant) == (State.LIMITED, 6000)


def test_it_rejects_wrong_signs_unknown_ids_and_failsafe_values_out_of_range(plant):
    plant.heartbeat()
    assert [write(plant, -1), write(plant, 1, limit_id=12), write(plant, 1, limit_id=0)] == [7] * 3
    for key_id, value in (11, {"duration": "PT1H"}), (12, {"scaledNumber": values.scaled(-1)}):
        command = KEY_VALUES.partial({"keyId": key_id, "value": value})
        assert plant.write_key_values(command).error == 7
    assert seen(plant) == (State.INIT, 4200)
