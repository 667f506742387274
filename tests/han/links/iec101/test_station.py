import pytest

from audit.schema.record_pb2 import DEVICE_RESULT, ECHO
from han.links.iec101 import point_list
from han.links.iec101.asdu import Cause, Quality, Type, as_sent
from han.links.iec101.point_list import LIMIT
from han.links.link import Outcome, Result
from tests.support.iec101_bench import running
from tests.support.link_host import Answer

SIXTY = Answer(600_000, True, ECHO, 600_000)
NO_ECHO = "the station confirmed the command, but sent no valid echo"


def asked_for_sixty(name="eisman-2016"):
    bench, peer = running(name, by_hand=True)
    peer.limit(600_000)
    bench.run(0.2)
    return bench, peer


@pytest.mark.parametrize(
    "script",
    [
        [("confirm", 60), ("echo", 60)],
        [("echo", 60), ("confirm", 60)],
        [("confirm", 60), ("state", 60)],
        [("state", 100), ("confirm", 60), ("echo", 60)],
        [("confirm", 60), ("echo", 100), ("echo", 60)],
        [("confirm", 30), ("echo", 30), ("confirm", 60), ("echo", 60)],
    ],
)
def test_confirmation_and_echo_accept_a_limit_whatever_came_before(script):
    bench, peer = asked_for_sixty()
    for verb, value in script:
        getattr(peer, verb)(value)
    bench.run(200)
    assert (peer.host.answers, peer.host.silences) == ([SIXTY], [])
    assert peer.sent(Type.SET_POINT) == [60]


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"negative": True}, "the station refused it"),
        ({"cause": 47, "negative": True}, "the station does not know the object address"),
        ({"cause": 46}, "the station does not know the common address"),
    ],
)
def test_a_negative_confirmation_is_a_refusal_even_with_an_echo(fields, reason):
    bench, peer = asked_for_sixty()
    peer.confirm(60, **fields)
    peer.echo(60)
    bench.run(30)
    assert peer.host.answers == [Answer(600_000, False, DEVICE_RESULT, 600_000, reason)]
    assert peer.host.silences == []


@pytest.mark.parametrize(
    ("script", "after_s", "basis", "reason"),
    [
        ([("confirm", 60), ("echo", 59.5)], 3, ECHO, "echoed 59.5"),
        ([("echo", 30), ("confirm", 60)], 3, ECHO, "echoed 30"),
        ([("confirm", 30), ("echo", 60)], 3, DEVICE_RESULT, "confirmed 30"),
        ([("confirm", 60), ("state", 100)], 21, ECHO, "echoed 100"),
    ],
)
def test_a_differing_answer_is_a_refusal(script, after_s, basis, reason):
    bench, peer = asked_for_sixty()
    for verb, value in script:
        getattr(peer, verb)(value)
    bench.run(after_s)
    reason = f"the station {reason} instead of 60"
    assert peer.host.answers == [Answer(600_000, False, basis, 600_000, reason)]


@pytest.mark.parametrize(
    "fields", [*({"quality": flag} for flag in Quality), {"test": True}, {"common_address": 2}]
)
def test_a_doubtful_echo_confirms_nothing_but_a_late_good_one_does(fields):
    bench, peer = asked_for_sixty()
    peer.confirm(60)
    peer.echo(60, **fields)
    bench.run(21)
    assert (peer.host.answers, peer.host.silences) == ([], [(600_000, NO_ECHO)])
    peer.echo(60)
    bench.run(1)
    assert peer.host.answers == [SIXTY]


@pytest.mark.parametrize(
    ("name", "deadline_s", "sendings"), [("eisman-2016", 20, 3), ("meissen-ev", 60, 1)]
)
def test_silence_is_overdue_by_each_lists_rules(name, deadline_s, sendings):
    bench, peer = asked_for_sixty(name)
    peer.echo(60)
    bench.run(deadline_s - 1)
    assert peer.host.silences == []
    bench.run(2)
    assert peer.host.silences == [(600_000, "the station did not confirm the command")]
    bench.run(130 - deadline_s)
    assert (peer.host.answers, len(peer.sent(Type.SET_POINT))) == ([], sendings)


def test_an_echo_that_does_not_come_is_asked_for():
    bench, peer = asked_for_sixty()
    peer.confirm(60)
    bench.run(10)
    assert len(peer.sent(Type.INTERROGATION)) == 1


def test_limits_in_quick_succession_each_get_their_own_answer():
    bench, peer = asked_for_sixty()
    peer.limit(0)
    bench.run(0.2)
    peer.confirm(60)
    peer.confirm(0, negative=True)
    peer.echo(60)
    bench.run(5)
    assert [answer[:2] for answer in peer.host.answers] == [(0, False), (600_000, True)]


def test_a_limit_that_only_lasts_longer_is_not_sent_again():
    bench, peer = running("meissen-ev")
    for until in (1, 2):
        peer.limit(555_555, until=until)
        bench.run(200)
    assert peer.commands == [(LIMIT, 55)]
    assert peer.host.answers == [Answer(555_555, True, ECHO, 550_000)]


def test_a_limit_below_the_lowest_step_drives_it_and_is_refused():
    points = point_list.shipped("eisman-2016")
    points.steps_percent.remove(0)
    points.points[LIMIT].ClearField("echo")
    bench, peer = running(points=points)
    peer.limit(299_999)
    bench.run(1)
    reason = "the limit is below the lowest step, 30 %"
    assert peer.host.answers == [Answer(299_999, False, DEVICE_RESULT, 300_000, reason)]


@pytest.mark.parametrize("sign", ["says so", "reports 100", "invalid echo", "misses a poll"])
def test_a_restarted_station_gets_the_limit_again(sign):
    bench, peer = asked_for_sixty("meissen-ev")
    peer.confirm(60)
    peer.echo(60)
    bench.run(1)
    match sign:
        case "says so":
            peer.say(Type.END_OF_INITIALISATION, Cause.INITIALISED, 0, 0)
        case "reports 100":
            peer.state(100)
        case "invalid echo":
            peer.echo(0, quality=Quality.INVALID)
        case "misses a poll":
            bench.once(lambda answer: b"")
    bench.run(4)
    assert peer.sent(Type.SET_POINT) == [60, 60]
    assert len(peer.host.forgotten) == (sign != "misses a poll")


def test_a_scaled_value_with_no_known_factor_contradicts_nothing():
    bench, peer = running("meissen-ev", by_hand=True)
    peer.say(Type.SCALED, Cause.INTERROGATED, f"{LIMIT}_echo", 32767)
    bench.run(10)
    assert peer.sent(Type.SET_POINT) == []
    assert "unit" not in peer.station.describe()["values"][f"{LIMIT}_echo"]


def test_values_are_shown_with_quality_and_time_and_strange_ones_are_faults():
    bench, peer = running(by_hand=True)
    peer.say(Type.FLOAT_TIMED, 3, "voltage", 20.1, Quality.INVALID | Quality.OVERFLOW)
    peer.say(Type.DOUBLE_TIMED, 3, "breaker_position", 3)
    for _ in range(2):
        peer.say(Type.FLOAT, 20, "current", float("nan"))
        peer.say(Type.FLOAT, 20, 4711, 1)
    peer.say(Type.INTERROGATION, 7, 0, 20, negative=True)
    peer.script += [bytes([120, 1, 3, 0, 1, 0, 0]), bytes([36, 1, 3, 0, 1, 0, 0])]
    bench.run(1)
    values, time = peer.station.describe()["values"], "2027-01-11T06:30:00.250Z"
    assert values["voltage"] == {
        **{"ioa": 410, "value": 20.1, "unit": "kV", "quality": ["OVERFLOW", "INVALID"]},
        **{"time": time, "received_at": time},
    }
    assert values["current"] == {"ioa": 418, "quality": ["INVALID"], "received_at": time}
    assert values["breaker_position"]["state"] == "FAULTY"
    assert peer.host.faults == [
        "voltage is marked invalid",
        "current is marked invalid",
        "a value from the unknown object address 4711",
        "interrogation: the station refused it",
        "a message of the unknown type 120",
        "a message of type 36 whose length does not fit the settings",
    ]


@pytest.mark.parametrize("name", point_list.shipped_names())
def test_every_command_of_a_list_is_sent_once_and_answered(name):
    bench, peer = running(name)
    names, outcomes = peer.plant.command_names(), []
    for command in names:
        peer.station.command(command, 1, outcomes.append, bench.now)
    bench.run(100)
    assert peer.commands == [(command, 1) for command in names]
    bases = [ECHO if peer.plant.point(command).echo else DEVICE_RESULT for command in names]
    assert outcomes == [Outcome(Result.ACCEPTED, basis) for basis in bases]


def test_a_breaker_may_take_its_time_between_positions():
    bench, peer = running(by_hand=True)
    outcomes = []
    peer.station.command("breaker", 1, outcomes.append, bench.now)
    bench.run(0.2)
    peer.say(Type.DOUBLE_COMMAND, 7, "breaker", 1)
    for position in (0, 1):
        peer.say(Type.DOUBLE_TIMED, 11, "breaker_position", position)
        bench.run(8)
    assert outcomes == [Outcome(Result.ACCEPTED, ECHO)]


def test_a_command_is_dropped_after_20_s_and_never_repeated():
    bench, peer = running("meissen-ev")
    outcomes = []
    peer.silent = True
    peer.station.command("reactive_power_setpoint", as_sent(0.1), outcomes.append, bench.now)
    bench.run(5)
    peer.station.command("reactive_power_mode", 2, outcomes.append, bench.now)
    bench.run(19)
    assert outcomes == []
    bench.run(2)
    assert [(each.result, each.reason[:14]) for each in outcomes] == [
        (Result.REFUSED, "dropped unsent")
    ]
    peer.silent = False
    peer.restart()
    bench.run(60)
    assert peer.commands == [(LIMIT, 100)]
    assert [each.result for each in outcomes[1:]] == [Result.UNANSWERED]


@pytest.mark.parametrize(
    ("kind", "cause", "fields", "result"),
    [
        (Type.INTERROGATION, Cause.CONFIRMATION, {}, Result.ACCEPTED),
        (Type.FLOAT, Cause.INTERROGATED, {}, Result.ACCEPTED),
        (Type.INTERROGATION, Cause.CONFIRMATION, {"negative": True}, Result.REFUSED),
        (Type.INTERROGATION, Cause.UNKNOWN_COMMON_ADDRESS, {"common_address": 9}, Result.REFUSED),
        (Type.INTERROGATION, Cause.CONFIRMATION, {"common_address": 9}, None),
        (Type.FLOAT, Cause.SPONTANEOUS, {}, None),
    ],
)
def test_a_probe_needs_more_than_the_link_layers_acknowledgement(kind, cause, fields, result):
    (bench, peer), outcomes = running(by_hand=True), []
    peer.station.probe(outcomes.append)
    bench.run(1)
    assert ([asdu.type for asdu in peer.received], outcomes) == ([Type.INTERROGATION], [])
    for _ in range(2):
        peer.say(kind, cause, "voltage" if kind is Type.FLOAT else 0, 20, **fields)
    bench.run(1)
    assert [outcome.result for outcome in outcomes] == ([result] if result else [])
