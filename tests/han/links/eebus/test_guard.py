"""LPC and LPP: the guard against the simulated system, and what the field has taught."""

from itertools import pairwise

import pytest

from han.links.eebus.spine import values
from han.links.eebus.usecases.guard import GuardSettings
from han.links.eebus.usecases.names import LPC, LPP
from han.links.eebus.usecases.plant import Plant
from han.links.eebus.usecases.states import State
from tests.support.eebus import HEARTBEAT, KEY_VALUES, LIMITS, Bench, Clock, datagram

FAILSAFES = GuardSettings({LPC: 5000, LPP: 0}, 3 * 3600)
BINDING = "nodeManagementBindingRequestCall"
SUBSCRIPTION = "nodeManagementSubscriptionRequestCall"
LOAD_CONTROL = ([1], 2)


def deletes(write):
    return any("delete" in each["cmdControl"] for each in write.command["filter"])


def answer_instead(bench, classifier, function, error=None):
    """Keeps such requests from the device, and answers with an error or not at all."""

    def intercept(message):
        if message.matches(classifier, function) and error is not None:
            bench.up.queue.append(message.result(error))
        return message.matches(classifier, function)

    bench.down.intercept = intercept


def restore(bench):
    bench.down.intercept = bench.up.intercept = lambda message: False


def show(bench, **row):
    data = {"loadControlLimitData": [{"limitId": 11, **row}]}
    command = {"function": LIMITS, "filter": [{"cmdControl": {"partial": {}}}], LIMITS: data}
    bench.tell(datagram("notify", command, LOAD_CONTROL, LOAD_CONTROL))


def test_a_limit_is_written_with_its_duration_under_the_id_that_the_device_describes():
    bench = Bench().start()
    limit = bench.limit(4200, for_s=3599.2)
    assert bench.writes[-1].row == {
        "limitId": 11,
        "isLimitActive": True,
        "timePeriod": {"endTime": "PT1H"},
        "value": {"number": 4200, "scale": 0},
    }
    assert bench.answers(limit) == [None]
    assert (bench.state(), bench.plant.power_w) == (State.LIMITED, 4200)


def test_zero_watts_is_a_limit():
    bench = Bench().start()
    bench.limit(0)
    assert (bench.state(), bench.plant.power_w) == (State.LIMITED, 0)


def test_lesson_the_heartbeat_comes_at_half_its_timeout_with_a_fresh_timestamp():
    bench = Bench().start()
    bench.advance(95)
    beats = bench.down.of("notify", HEARTBEAT)
    assert [beat.time for beat in beats] == [0, 30, 60, 90]
    assert {beat.data["heartbeatTimeout"] for beat in beats} == {"PT1M"}
    assert len({beat.data["heartbeatCounter"] for beat in beats}) == 4
    assert beats[-1].data["timestamp"] == "2027-01-15T08:01:30Z"
    bench.tell(datagram("read", {HEARTBEAT: {}}, ([1], 1), ([1], 5)))
    assert bench.down.of("reply", HEARTBEAT)[-1].data["timestamp"] == "2027-01-15T08:01:35Z"


def test_lesson_all_four_scenarios_are_announced():
    [reply] = Bench().start().down.of("reply", "nodeManagementUseCaseData")
    [guard] = [each for each in reply.data["useCaseInformation"] if each["actor"] == "EnergyGuard"]
    assert {each["useCaseName"]: each["scenarioSupport"] for each in guard["useCaseSupport"]} == {
        "limitationOfPowerConsumption": [1, 2, 3, 4],
        "limitationOfPowerProduction": [1, 2, 3, 4],
    }


def test_lesson_every_connection_gets_a_heartbeat_and_then_a_limit_even_an_inactive_one():
    bench = Bench()
    for _connection in range(2):
        bench.start()
        order = [m.function for m in bench.down.sent if m.classifier in ("notify", "write")]
        assert order == [HEARTBEAT, LIMITS, LIMITS]
        assert [write.row["isLimitActive"] for write in bench.writes] == [False, False]
        assert bench.state(LPC) is bench.state(LPP) is State.UNLIMITED
        bench.plug()


def test_lesson_a_refused_limit_is_written_again_within_a_minute_until_it_is_taken():
    bench = Bench().start()
    bench.plant.refusal = "defrosting"
    limit = bench.limit(4200)
    bench.advance(600)
    assert set(bench.answers(limit)) == {"error 7 (rejected): defrosting"}
    times = [write.time for write in bench.writes[2:]] + [600]
    assert max(b - a for a, b in pairwise(times)) < 60
    bench.plant.refusal = ""
    bench.advance(600)
    assert bench.answers(limit).count(None) == 1
    assert bench.state() is State.LIMITED


def test_lesson_a_heartbeat_alone_does_not_end_failsafe_so_a_limit_follows_it():
    devices_clock = Clock()
    bench = Bench(plant=Plant(devices_clock)).start()
    bench.limit(6000)
    # As if the gateway's process had been frozen.
    devices_clock.advance(125)
    bench.up.queue.clear()
    bench.clock.now += 125
    bench.plant.heartbeat()
    assert bench.state() is State.FAILSAFE
    bench.advance(0)
    assert (bench.state(), bench.plant.power_w) == (State.LIMITED, 6000)


def test_lesson_an_open_ended_limit_has_no_duration_and_deletes_the_old_one():
    bench = Bench().start()
    bench.limit(4200, for_s=60)
    assert not deletes(bench.writes[-1])
    bench.limit(5000)
    assert deletes(bench.writes[-1])
    assert "timePeriod" not in bench.writes[-1].row
    bench.advance(3600)
    assert (bench.state(), bench.plant.power_w) == (State.LIMITED, 5000)


def test_lesson_a_duration_is_never_zero():
    bench = Bench().start()
    bench.limit(4200, for_s=-3)
    assert bench.writes[-1].row["timePeriod"] == {"endTime": "PT1S"}


def test_a_limit_that_lasts_for_centuries_goes_out_without_an_end():
    bench = Bench().start()
    bench.limit(4200, for_s=300 * 365 * 86_400)
    assert "timePeriod" not in bench.writes[-1].row


def test_after_a_clock_step_the_duration_is_written_anew():
    bench = Bench().start()
    bench.limit(4200, for_s=600)
    bench.clock.epoch -= 3600
    bench.advance(3000)
    assert [w.row["timePeriod"]["endTime"] for w in bench.writes[2:]] == ["PT10M", "PT1H9M58S"]
    assert bench.state() is State.LIMITED


def test_a_device_that_cannot_delete_gets_the_limit_without_that():
    bench = Bench().start()

    def refuse_deleting(message):
        if refused := message.matches("write", LIMITS) and deletes(message):
            bench.up.queue.append(message.result(8))
        return refused

    bench.down.intercept = refuse_deleting
    limit = bench.limit(4200)
    bench.advance(5)
    assert bench.answers(limit) == ["error 8 (filter combination not supported)", None]


@pytest.mark.parametrize(
    ("sign", "answer"),
    [(-1, None), (1, "error 7 (rejected): the value is missing or has the wrong sign")],
)
def test_lesson_production_is_negative_unless_set_otherwise_and_its_failsafe_is_not(sign, answer):
    bench = Bench(GuardSettings({LPP: 3000}, production_sign=sign)).start()
    limit = bench.limit(6000, kind=LPP)
    assert bench.writes[-1].row["value"] == values.scaled(sign * 6000)
    assert bench.answers(limit) == [answer]
    assert bench.down.of("write", KEY_VALUES)[0].row["value"]["scaledNumber"]["number"] == 3000
    assert GuardSettings().production_sign == -1


def test_lesson_an_inactive_limit_may_lack_its_value():
    bench = Bench()

    def strip(message):
        for row in message.data["loadControlLimitData"] if message.function == LIMITS else ():
            if not row["isLimitActive"]:
                del row["value"]

    bench.up.intercept = strip
    bench.start().advance(60)
    assert bench.summary["consumption"]["limited"] is False
    assert bench.answers(bench.limits[LPC]) == [None]
    assert not bench.events.of("fault") + bench.events.of("forgot")


def test_lesson_the_survivor_of_a_double_connection_is_discovered_and_bound_again():
    bench = Bench(FAILSAFES).start()
    limit = bench.limit(4200)
    local = bench.device.session.local
    local.bindings.clear()
    local.subscriptions.clear()
    bench.guard.lead()
    bench.settle()
    assert len(bench.down.of("read", "nodeManagementDetailedDiscoveryData")) == 2
    assert len(local.bindings) == 2
    assert bench.answers(limit) == [None, None]


def test_lesson_a_device_that_stops_answering_reads_is_dialled_anew():
    bench = Bench()
    answer_instead(bench, "read", "nodeManagementDetailedDiscoveryData")
    bench.start().advance(10)
    assert bench.down.closed == ["reading nodeManagementDetailedDiscoveryData got no answer"]


def test_after_a_reconnection_the_limit_goes_out_with_what_is_left_of_its_duration():
    bench = Bench(FAILSAFES).start()
    bench.limit(6000, for_s=3600)
    bench.unplug()
    bench.advance(600)
    assert (bench.state(), bench.plant.power_w) == (State.FAILSAFE, 5000)
    bench.plug()
    assert bench.start().writes[0].row["timePeriod"] == {"endTime": "PT50M"}
    assert (bench.state(), bench.plant.power_w) == (State.LIMITED, 6000)


def test_failsafe_values_follow_the_limits_on_every_connection():
    bench = Bench(FAILSAFES)
    for _connection in range(2):
        writes = [m for m in bench.start().down.sent if m.classifier == "write"]
        assert [write.function for write in writes] == [LIMITS] * 2 + [KEY_VALUES] * 3
        assert bench.summary["production"] == {
            "entity": [1],
            "limited": False,
            "nominal_max_w": 11_000,
            "failsafe_w": 0,
            "failsafe_duration_s": 10_800,
        }
        bench.plug()


def test_no_failsafe_value_is_written_unless_it_is_configured():
    assert not Bench().start().down.of("write", KEY_VALUES)


def test_a_refused_failsafe_value_is_a_fault_and_is_written_again():
    bench = Bench(GuardSettings({LPC: 5000}))
    answer_instead(bench, "write", KEY_VALUES, 7)
    bench.start()
    fault = "writing failsafeConsumptionActivePowerLimit got error 7 (rejected)"
    assert bench.events.of("fault") == [(fault,)]
    restore(bench)
    bench.advance(60)
    assert bench.plant.machines[LPC].failsafe_w == 5000


def test_only_the_result_proves_acceptance():
    bench = Bench().start()
    bench.up.intercept = lambda message: message.classifier == "result"
    limit = bench.limit(4200)
    write = bench.writes[-1]
    assert bench.summary["consumption"]["power_w"] == 4200
    bench.tell(write.answer("reply", {"resultData": {"errorNumber": 0}}))
    reference = {"msgCounterReference": write.header["msgCounter"]}
    bench.tell(datagram("result", {"resultData": {"errorNumber": 0}}, ([1], 3), **reference))
    bench.advance(59)
    assert bench.answers(limit) == bench.events.of("unanswered") == []
    restore(bench)
    bench.advance(10)
    assert bench.events.of("unanswered") == [(limit, "no result within 60 s")]
    assert bench.answers(limit) == [None]


def test_a_slow_device_gets_the_newest_limit_within_a_second_and_its_late_result_counts():
    bench = Bench().start()
    answer_instead(bench, "write", LIMITS)
    first, skipped, newest = (bench.limit(power_w) for power_w in (7000, 6000, 5000))
    bench.advance(1)
    assert [write.row["value"]["number"] for write in bench.writes[2:]] == [7000, 5000]
    bench.tell(bench.writes[2].result(7))
    bench.tell(bench.writes[3].result())
    bench.advance(100)
    assert [bench.answers(each) for each in (first, skipped, newest)] == [
        ["error 7 (rejected)"],
        [],
        [None],
    ]


def test_a_lost_binding_is_made_again():
    bench = Bench().start()
    bench.device.session.local.bindings.clear()
    limit = bench.limit(4200)
    bench.advance(5)
    assert bench.answers(limit) == ["error 9 (binding needed)", None]


def test_a_refused_binding_is_named_with_the_refused_limit():
    bench = Bench()
    answer_instead(bench, "call", BINDING, 1)
    limit = bench.limit(4200)
    assert bench.start().answers(limit) == [
        "error 9 (binding needed); the binding was refused with error 1 (general error)"
    ]


@pytest.mark.parametrize(("classifier", "function"), [("call", BINDING), ("read", LIMITS)])
def test_an_unanswered_binding_or_read_holds_the_limit_up_only_briefly(classifier, function):
    bench = Bench().start()
    limit = bench.limit(4200)
    answer_instead(bench, classifier, function)
    bench.guard.lead()
    bench.advance(2)
    assert bench.answers(limit) == [None, None]


def test_a_device_that_is_late_to_ask_for_our_heartbeat_gets_the_limit_again_after_it():
    bench = Bench()
    limit = bench.limit(4200)
    bench.guard.lead()
    bench.advance(1.9)
    assert not bench.writes
    bench.advance(0.2)
    bench.device.lead()
    bench.settle()
    assert bench.answers(limit) == ["error 7 (rejected): no heartbeat came before it", None]


@pytest.mark.parametrize("shown", [{"isLimitActive": False}, {"value": values.scaled(9000)}])
def test_a_device_that_drops_or_loosens_an_accepted_limit_gets_it_again(shown):
    bench = Bench().start()
    limit = bench.limit(4200)
    show(bench, **shown)
    bench.advance(10)
    assert bench.events.of("forgot") == [("the device no longer shows the LPC limit it accepted",)]
    assert bench.answers(limit) == [None, None]


def test_rounding_down_a_late_notify_and_a_limits_own_end_are_no_forgetting():
    bench = Bench().start()
    limit = bench.limit(4200, for_s=100)
    show(bench, isLimitActive=False)
    show(bench, isLimitActive=True, value=values.scaled(4140))
    bench.advance(200)
    assert bench.state() is State.UNLIMITED
    assert (bench.answers(limit), bench.events.of("forgot")) == ([None], [])


def test_two_minutes_without_the_devices_heartbeat_lose_it_though_it_still_answers():
    bench = Bench().start()
    limit = bench.limit(4200)
    old = bench.up.of("notify", HEARTBEAT)[-1].payload
    bench.up.intercept = lambda message: message.matches("notify", HEARTBEAT)
    bench.advance(119)
    bench.tell(old)
    assert not bench.events.of("lost")
    bench.advance(1)
    assert bench.events.calls[-1] == ("lost", "no heartbeat for 120 s")
    restore(bench)
    bench.advance(30)
    assert bench.events.calls[-3][0] == "alive"
    assert (bench.answers(limit), bench.down.closed) == ([None, None], [])


def test_a_device_that_falls_wholly_silent_is_dialled_anew():
    bench = Bench().start()
    bench.up.intercept = lambda message: True
    bench.advance(130)
    assert bench.down.closed == ["the device has stopped answering"]


def test_the_heartbeat_is_polled_if_the_device_takes_no_subscription():
    bench = Bench()
    answer_instead(bench, "call", SUBSCRIPTION, 6)
    bench.start().advance(600)
    assert len(bench.events.of("alive")) > 10
    assert not bench.events.of("lost")


def test_a_limit_for_a_direction_that_the_device_lacks_says_what_it_offers():
    bench = Bench(plant=Plant(Clock(), kinds=[LPC])).start()
    assert not bench.events.of("undeliverable")
    limit = bench.limit(3000, kind=LPP)
    bench.advance(600)
    [(undelivered, reason)] = bench.events.of("undeliverable")
    assert undelivered is limit
    assert "does not offer LPP" in reason
    assert "it offers limitationOfPowerConsumption as ControllableSystem, monitoringOf" in reason


def test_the_devices_own_measurement_follows_the_limit():
    bench = Bench().start()
    functions = [message.function for message in bench.down.sent]
    assert functions.index("measurementListData") > bench.down.sent.index(bench.writes[-1])
    bench.limit(4200)
    bench.advance(7)
    mpc = {"entity": [1], "age_s": 7, "power_w": 4200}
    assert bench.summary["device_measurements"] == {"mpc": mpc}
