"""SPINE's values, lists and messages, as the guard serves and takes them."""

import copy
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from han.links.eebus.fields import ProtocolError
from han.links.eebus.spine import tables, values
from han.links.eebus.spine.datagram import Command
from han.links.eebus.usecases.guard import GuardSettings
from han.links.eebus.usecases.names import LPC
from profiles.strict_json import dumps
from tests.support.eebus import HEARTBEAT, LIMITS, Bench, datagram

PARTIAL = {"cmdControl": {"partial": {}}}
ROWS = [
    {"limitId": 1, "isLimitActive": True, "timePeriod": {"endTime": "PT1H"}},
    {"limitId": 2, "isLimitActive": True},
]


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(1, "PT1S"), (3599, "PT59M59S"), (3600, "PT1H"), (86_400, "PT24H"), (172_800, "P2D")],
)
def test_durations_are_written_as_devices_write_them(seconds, text):
    assert values.duration(seconds) == text


@given(st.integers(0, 400 * 86_400))
def test_a_duration_reads_back(seconds):
    assert values.parse_duration(values.duration(seconds)) == seconds


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("P1W", 604_800), ("PT1.5H", 5400), ("P0D", 0), ("P", None), ("PT", None), ("-PT1S", None)],
)
def test_other_durations(text, seconds):
    assert values.parse_duration(text) == seconds


@pytest.mark.parametrize(
    ("given", "number"),
    [
        ({"number": 73505, "scale": -1}, Decimal("7350.5")),
        ({"number": -42, "scale": 2}, -4200),
        ({"number": 0}, 0),
        ({"scale": 0}, None),
        ({"number": True}, None),
        ({"number": 1, "scale": "3"}, None),
        ({"number": 1, "scale": 10**9}, None),
    ],
)
def test_scaled_numbers(given, number):
    assert values.parse_scaled(given) == number


def change(rows, *filters):
    return tables.LIMITS.apply(ROWS, Command(LIMITS, tables.LIMITS.data(rows), list(filters)))


def test_a_list_changes_in_whole_or_in_part():
    off = {"isLimitActive": False}
    assert change([{"limitId": 9, "odd": 1}]) == [{"limitId": 9}]
    assert change([{"limitId": 1} | off], PARTIAL) == [ROWS[0] | off, ROWS[1]]
    assert change([{"limitId": 3}], PARTIAL) == [*ROWS, {"limitId": 3}]
    assert change([off], PARTIAL) == [row | off for row in ROWS]
    second = {f"{LIMITS}Selectors": {"limitId": 2}}
    assert change([off], PARTIAL | second) == [ROWS[0], ROWS[1] | off]
    assert change([], {"cmdControl": {"delete": {}}} | second) == ROWS[:1]
    deletion = tables.LIMITS.partial({"limitId": 1} | off, delete="timePeriod")
    assert tables.LIMITS.apply(ROWS, deletion) == [{"limitId": 1} | off, ROWS[1]]


def test_a_list_cannot_grow_without_bound():
    with pytest.raises(ProtocolError, match="grown beyond 512"):
        change([{"limitId": 10 + n} for n in range(511)], PARTIAL)
    with pytest.raises(ProtocolError, match="too large"):
        change([{"limitId": 1, "value": "x" * 3000}], PARTIAL)


def answer_to(bench, payload):
    before = len(bench.down.sent)
    bench.tell(payload)
    return [m for m in bench.down.sent[before:] if m.header.get("msgCounterReference") == 77]


def test_every_function_that_the_guard_announces_as_readable_is_answered():
    bench = Bench().start()
    [discovery] = bench.down.of("reply", "nodeManagementDetailedDiscoveryData")
    answered = []
    for feature in (each["description"] for each in discovery.data["featureInformation"]):
        address = feature["featureAddress"]["entity"], feature["featureAddress"]["feature"]
        for each in feature.get("supportedFunction", []):
            if "read" in each["possibleOperations"]:
                read = datagram("read", {each["function"]: {}}, destination=address)
                [reply] = answer_to(bench, read)
                assert reply.matches("reply", each["function"])
                answered.append(each["function"])
    assert len(answered) == 7


@pytest.mark.parametrize(
    ("request_", "error"),
    [
        (datagram("read", {"billListData": {}}), 6),
        (datagram("read", {HEARTBEAT: {}}, destination=([9], 9)), 4),
        (datagram("write", {HEARTBEAT: {}}, destination=([1], 5)), 6),
        (datagram("call", {"nodeManagementSubscriptionRequestCall": {}}), 4),
        (datagram("notify", {"billListData": {}}, ([4], 4), ackRequest=True), 0),
    ],
)
def test_what_the_guard_does_not_know_gets_a_result_and_does_no_harm(request_, error):
    bench = Bench().start()
    assert [m.data["errorNumber"] for m in answer_to(bench, request_)] == [error]
    assert bench.answers(bench.limit(4200)) == [None]


def subscription(verb, feature):
    ends = {
        "clientAddress": {"entity": [1], "feature": feature},
        "serverAddress": {"entity": [1], "feature": 5},
    }
    call = {f"nodeManagementSubscription{verb}Call": {f"subscription{verb}": ends}}
    return datagram("call", call, ackRequest=True)


def test_subscriptions_can_be_repeated_and_deleted_and_are_bounded():
    bench = Bench().start()
    errors = [answer_to(bench, subscription("Request", n))[0].data for n in [1, *range(1, 70)]]
    assert [each["errorNumber"] for each in errors] == [0] * 64 + [3] * 6
    for feature in range(1, 70):
        bench.tell(subscription("Delete", feature))
    beats = len(bench.down.of("notify", HEARTBEAT))
    bench.advance(60)
    assert len(bench.down.of("notify", HEARTBEAT)) == beats


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        ({}, "addressSource"),
        (datagram("read", {"x": {}}, source=(["1"], 1)), "addressSource"),
        (datagram("read", {"x": {}}, msgCounter="1"), "msgCounter"),
        (datagram("shout", {"x": {}}), "unknown cmdClassifier 'shout'"),
        (datagram("read", 7), "no cmd"),
        (datagram("result", {"resultData": {}}), "errorNumber"),
        (datagram("result", {"resultData": {"errorNumber": False}}), "errorNumber"),
    ],
)
def test_a_malformed_datagram_names_its_fault(payload, cause):
    with pytest.raises(ProtocolError, match=cause):
        Bench().start().tell(payload)


def test_an_unknown_field_beside_the_function_is_ignored():
    read = datagram("read", {"vendorHint": 1, HEARTBEAT: {}}, destination=([1], 5), extra=[1])
    assert [m.function for m in answer_to(Bench().start(), read)] == [HEARTBEAT]


def places(value):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(item, dict | list):
            yield from places(item)


ODD = [None, True, -1, 10**30, 1.5, "", "\ud800", {}, [], [[]], [{}], {"a": [1]}, [1, "a"]]


@settings(max_examples=50)
@given(st.integers(0, 45), st.integers(0, 999), st.sampled_from(ODD))
def test_no_odd_value_anywhere_in_a_conversation_does_more_than_end_it(victim, place, odd):
    bench = Bench(GuardSettings({LPC: 5000}, 7200))

    def spoil(message):
        if len(bench.up.sent) == victim:
            found = list(places(message.payload))
            holder, key = found[-1 - place % len(found)]
            holder[key] = copy.deepcopy(odd)

    bench.up.intercept = spoil
    try:
        bench.start().limit(4200, for_s=60)
        bench.advance(15)
    except ProtocolError as error:
        assert str(error).encode()
    else:
        assert dumps(bench.summary)
