"""Which entity and features the guard chooses: on real devices' data, and on made-up ones."""

import json

import pytest

from han.links.eebus.fields import ProtocolError
from han.links.eebus.spine.remote import RemoteDevice
from han.links.eebus.spine.values import scaled
from han.links.eebus.usecases.names import LPC, LPP, MGCP, MPC
from han.links.eebus.usecases.targets import choose_measurement, choose_system
from tests.support.eebus import LIMITS, Bench, Message, ScriptedDevice, datagram
from tests.support.shared import SHARED, needs_shared

DISCOVERY, USE_CASES = "nodeManagementDetailedDiscoveryData", "nodeManagementUseCaseData"
SYSTEM = ("ControllableSystem", "limitationOfPowerConsumption")
DESCRIPTIONS = {
    "loadControlLimitDescriptionListData": {
        "loadControlLimitDescriptionData": [
            {"limitId": 0, "limitType": "maxValueLimit", "scopeType": "overloadProtection"},
            {"limitId": 4, **LPP.description},
            {"limitId": 5, "limitCategory": "recommendation", **LPC.description},
            {"limitId": 7, "limitCategory": "obligation", **LPC.description},
        ]
    }
}


def real(name):
    files = (SHARED / f"eebus/devices/{name}.{kind}.json" for kind in ("discovery", "usecase"))
    messages = (Message(json.loads(file.read_text())["data"]["payload"]) for file in files)
    return {message.function: message.data for message in messages}


def made_up(features, offers):
    """Each feature is `(entity, number, type)`, and each offer `(entity, actor, use case)`."""
    servers = [
        {"featureAddress": {"entity": e, "feature": n}, "featureType": kind, "role": "server"}
        for e, n, kind in features
    ]
    information = [
        {"address": {"entity": entity}, "actor": actor, "useCaseSupport": [{"useCaseName": name}]}
        for entity, actor, name in offers
    ]
    return {
        DISCOVERY: {"featureInformation": [{"description": each} for each in servers]},
        USE_CASES: {"useCaseInformation": information},
    }


def connect(data):
    bench = Bench()
    ScriptedDevice(bench, DESCRIPTIONS | data)
    return bench.start()


@needs_shared
@pytest.mark.parametrize(
    ("name", "lpc", "lpp", "mpc", "mgcp"),
    [
        ("sma-home-manager-2", 8, 8, None, 9),
        ("kostal-ksem", 5, None, 7, 6),
        ("elli-charger-connect-pro", None, None, None, None),
        ("viessmann-vitoconnect", None, None, 1, None),
    ],
)
def test_the_right_features_of_each_real_device_are_chosen(name, lpc, lpp, mpc, mgcp):
    data, remote = real(name), RemoteDevice()
    remote.learn_features(data[DISCOVERY])
    remote.learn_use_cases(data[USE_CASES])
    bench = connect(data)
    for kind, entity in (LPC, lpc), (LPP, lpp):
        system = choose_system(remote, kind)
        before = len(bench.writes)
        limit = bench.limit(4200, kind=kind)
        written = [write.address("Destination") for write in bench.writes[before:]]
        if entity:
            assert list(vars(system).values()) == [((entity,), n) for n in (10, 24, 1000, 7)]
            assert (written, bench.answers(limit)) == ([([entity], 10)], [None])
        else:
            assert f"does not offer {kind.short}" in system
            assert (written, bench.events.of("undeliverable")[-1]) == ([], (limit, system))
    for kind, entity in (MPC, mpc), (MGCP, mgcp):
        assert choose_measurement(remote, kind) == (entity and ((entity,), 11))


@needs_shared
@pytest.mark.parametrize(
    ("name", "offer"),
    [
        ("elli-charger-connect-pro", "overloadProtectionByEvChargingCurrentCurtailment as EV"),
        ("viessmann-vitoconnect", "monitoringAndControlOfSmartGridReadyConditions as HeatPump"),
    ],
)
def test_a_real_device_without_lpc_is_named_with_what_it_does_offer(name, offer):
    bench = connect(real(name))
    [(fault,)] = bench.events.of("fault")
    assert offer in fault
    assert not bench.down.of("call", "nodeManagementBindingRequestCall")


def test_lesson_the_entity_is_chosen_by_actor_and_use_case_not_by_type_or_place():
    features = [([entity], 3, "LoadControl") for entity in (1, 2, 3)]
    offers = [([1], "EnergyGuard", SYSTEM[1]), ([2], SYSTEM[0], "other"), *[([3], *SYSTEM)] * 2]
    bench = connect(made_up(features, offers))
    bench.limit(4200)
    assert {(*w.address("Destination")[0], w.row["limitId"]) for w in bench.writes} == {(3, 7)}


@pytest.mark.parametrize("announced", [[2], []])
def test_a_feature_is_found_below_the_announced_entity_or_without_one(announced):
    bench = connect(made_up([([2, 1], 3, "LoadControl")], [(announced, *SYSTEM)]))
    assert [write.address("Destination") for write in bench.writes] == [([2, 1], 3)]


def test_several_instances_of_a_use_case_are_an_error():
    features = [
        ([e], n, kind) for e in (1, 2) for n, kind in enumerate(("LoadControl", "Measurement"))
    ]
    offers = [([e], *offer) for e in (1, 2) for offer in (SYSTEM, (MPC.actor, MPC.use_case))]
    bench = connect(made_up(features, offers))
    limit = bench.limit(4200)
    problem = "the device offers {} more than once, in the entities [1], [2]"
    assert bench.events.of("undeliverable") == [(limit, problem.format("LPC"))]
    assert bench.summary["device_measurements"] == {"mpc": {"problem": problem.format("MPC")}}
    assert not bench.writes


def test_a_use_case_that_appears_later_gets_the_limit_in_force():
    bench = connect(made_up([], []))
    limit = bench.limit(4200)
    bench.advance(600)
    assert "it offers no use case at all" in bench.events.of("undeliverable")[0][1]
    assert not bench.events.of("lost")
    bench.device.data |= made_up([([1], 3, "LoadControl")], [([1], *SYSTEM)])
    for function in DISCOVERY, USE_CASES:
        partial = {"function": function, "filter": [{"cmdControl": {"partial": {}}}], function: {}}
        bench.tell(datagram("notify", partial))
    assert bench.answers(limit) == [None]


def test_a_limit_that_is_described_only_later_is_written_then():
    data = made_up([([1], 3, "LoadControl")], [([1], *SYSTEM)])
    bench = connect(data | {"loadControlLimitDescriptionListData": {}})
    limit = bench.limit(4200)
    assert "describes no single active power limit" in bench.summary["consumption"]["problem"]
    assert not bench.down.of("write", LIMITS)
    bench.device.data |= DESCRIPTIONS
    bench.advance(30)
    assert bench.answers(limit) == [None]


def listed(stem, rows):
    return {f"{stem}ListData": {f"{stem}Data": rows}}


@pytest.mark.parametrize(("positive", "sign"), [("consume", 1), ("produce", -1)])
def test_a_grid_connection_points_measurements_are_found_by_their_description(positive, sign):
    quantities = [
        ("acVoltage", "V", {"acMeasuredPhases": "c", "acMeasuredInReferenceTo": "a"}, 4001),
        ("acVoltage", "V", {"acMeasuredPhases": "a", "acMeasuredInReferenceTo": "neutral"}, 2305),
        ("acPowerTotal", "W", {}, -73505),
        ("acCurrent", "A", {"acMeasuredPhases": "b"}, 160),
        ("gridFeedIn", "Wh", {}, -50),
        ("gridConsumption", "kWh", {}, 50),
        ("acFrequency", "Hz", {}, 500),
        ("roomAirTemperature", "degC", {}, 210),
    ]
    descriptions, parameters, measurements = [], [], []
    for n, (scope, unit, phases, tenths) in enumerate(quantities):
        descriptions.append({"measurementId": n, "unit": unit, "scopeType": scope})
        parameters.append({"electricalConnectionId": 1, "measurementId": n, **phases})
        measurements.append({"measurementId": n, "valueType": "maxValue", "value": scaled(9)})
        value = {"number": tenths, "scale": -1}
        measurements.append({"measurementId": n, "valueType": "value", "value": value})
    kinds = enumerate(("Measurement", "ElectricalConnection", "DeviceConfiguration"))
    data = made_up([([1], *kind) for kind in kinds], [([1], MGCP.actor, MGCP.use_case)])
    data |= listed("measurementDescription", descriptions) | listed("measurement", measurements)
    data |= listed("electricalConnectionParameterDescription", parameters)
    connection = {"electricalConnectionId": 1, "positiveEnergyDirection": positive}
    data |= listed("electricalConnectionDescription", [connection])
    key = {"keyId": 3, "keyName": "pvCurtailmentLimitFactor"}
    data |= listed("deviceConfigurationKeyValueDescription", [key])
    data |= listed("deviceConfigurationKeyValue", [key | {"value": {"scaledNumber": scaled(60)}}])
    bench = connect(data)

    broken = listed("measurement", [{"measurementId": 6, "valueState": "error"}])
    bench.tell(
        datagram("notify", {"filter": [{"cmdControl": {"partial": {}}}], **broken}, ([1], 0))
    )
    assert bench.summary["device_measurements"]["mgcp"] == {
        "entity": [1],
        "age_s": 0,
        "voltage_l1_l3_v": 400.1,
        "voltage_l1_v": 230.5,
        "power_w": sign * -7350.5,
        "current_l2_a": sign * 16,
        "energy_produced_wh": 5,
        "feed_in_limit_percent": 60,
    }


def test_a_device_cannot_make_the_guard_hold_any_number_of_features_or_requests():
    with pytest.raises(ProtocolError, match="more than 512 server features"):
        connect(made_up([([1], n, "Bill") for n in range(513)], []))
    with pytest.raises(ProtocolError, match="more than 512 use cases"):
        connect(made_up([], [([n], *SYSTEM) for n in range(513)]))
    bench = connect(made_up([([1], 3, "LoadControl")], []))
    bench.down.intercept = lambda message: True
    with pytest.raises(ProtocolError, match="more than 512 requests unanswered"):
        for offers in [[([1], *SYSTEM)], []] * 200:
            bench.tell(datagram("notify", {USE_CASES: made_up([], offers)[USE_CASES]}))
