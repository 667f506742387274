"""From the GWA's PUT, over a pty, to a station built on hat-drivers, and back as evidence."""

import pytest
import serial

from tests.support.field import Field
from tests.support.gateway import ProcessGateway, ThreadGateway, ok
from tests.support.iec101_station import LISTS, Cable, HatStation, dissect, powered
from tests.support.waiting import wait_for

RATED_W = 1_000_000
COS_PHI, COS_PHI_ECHO, EMERGENCY_OFF, VOLTAGE = 446, 426, 511, 410
OWN_LIST = """
direction = "CONSUMPTION"
hundred_percent = "the installed power"
steps_percent = [25, 50, 100]
common_address = 4
[points]
active_power_limit = { type = 50, ioa = [1, 2, 0], echo = "back" }
back = { type = 36, ioa = [2, 2, 0] }
"""


@pytest.fixture
def field():
    with Field() as field:
        field.cable = field.call(Cable)
        field.stack.callback(field.cable.close)
        yield field


@pytest.fixture
def gateway(tmp_path, field):
    (alias := tmp_path / "by-id").symlink_to(field.cable.gateway_end)
    with ThreadGateway(tmp_path, serial={"rs485": alias.readlink(), "alias": alias}) as gateway:
        yield gateway


def device(point_list="eisman-2016", **link):
    link = {"port": "rs485", "point_list": point_list, **link}
    return {"link": {"iec101": link}, "rated_power_w": RATED_W}


def connect(gateway, field, name="eisman-2016", addresses=None, timeout_ms=5000):
    """The long timeout keeps a busy machine from looking like a station that restarted."""
    station = HatStation(addresses or LISTS[name])
    line = {"response_timeout_ms": timeout_ms}
    station.switch_off = field.enter(powered(field.cable, station))
    ok(gateway.wan.put("/v1/devices/park", json=device(name, line=line)))
    gateway.wait_for("LIMIT_ACCEPTED")
    return station


def limit(gateway, station, power_w, profile_id="p"):
    gateway.order(profile_id, power_w, cls_id="park", direction=station.addresses.direction)


def command(gateway, name, **fields):
    return gateway.wan.post("/v1/devices/park/commands", json={"command": name, **fields})


@pytest.mark.parametrize(
    ("name", "percent"), [("eisman-2016", 60), ("eisman-pre-2016", 60), ("meissen-ev", 65)]
)
def test_a_limit_comes_back_as_verified_evidence_and_tshark_reads_the_frames(
    gateway, field, tmp_path, name, percent
):
    station = connect(gateway, field, name)
    limit(gateway, station, 659_999)
    gateway.wait_for("LIMIT_ACCEPTED", 2)
    assert ok(gateway.wan.get("/v1/profiles/p"))["state"] == "CONFIRMED"
    ok(gateway.wan.delete("/v1/profiles/p"))
    gateway.wait_for("LIMIT_ACCEPTED", 3)
    wait_for(lambda: len({type(message) for message in station.messages}) == 3)

    report = gateway.verify(gateway.evidence(cls_id="park"))
    assert (report["valid"], report["complete"]) == (True, True)
    proven = [r for r in gateway.verified(cls_id="park").records if r.HasField("basis")]
    assert [(r.profile_id, r.limited, r.power_w) for r in proven] == [
        ("", False, RATED_W),
        ("p", True, percent * 10_000),
        ("p", False, RATED_W),
    ]
    assert {record["basis"] for record in gateway.log("LIMIT_ACCEPTED")} == {"ECHO"}
    assert station.set_points == [100, percent, 100]

    gateway.stop()
    fields = (f"iec60870_asdu.{each}" for each in ("typeid", "causetx", "addr", "ioa", "float"))
    rows = dissect(field.cable, tmp_path, "iec60870_101.linkaddr", *fields)
    common, ioa = str(station.addresses.common), str(station.addresses.set_point)
    assert set(rows) == {
        ("1", "", "", "", "", ""),
        ("1", "100", "6", common, "0", ""),
        ("1", "103", "6", common, "0", ""),
        ("1", "50", "6", common, ioa, "100"),
        ("1", "50", "6", common, ioa, str(percent)),
    }


def test_a_refusal_silence_and_the_wrong_direction_are_on_record(gateway, field):
    station = connect(gateway, field)
    station.negative = True
    limit(gateway, station, 0)
    (refused,) = gateway.wait_for("LIMIT_REFUSED")
    assert (refused["power_w"], refused["basis"]) == (0, "DEVICE_RESULT")
    assert ok(gateway.wan.get("/v1/profiles/p"))["state"] == "REFUSED"

    station.mute = True
    limit(gateway, station, 300_000, "q")
    gateway.order("r", 5, cls_id="park", direction="CONSUMPTION")
    wait_for(lambda: 30 in station.set_points)
    gateway.advance(60)
    assert [record["profile_id"] for record in gateway.log("CONFIRMATION_OVERDUE")] == ["q"]
    impossible = gateway.log("LIMIT_REFUSED")[-1]
    assert impossible["reason"] == "this link cannot limit consumption"
    assert not {"basis", "power_w"} & set(impossible)


def test_the_limit_is_sent_again_after_a_restart_of_either_side_and_a_command_is_not(
    field, tmp_path
):
    def accepted(after):
        """Not by counting: with so short a timeout, a busy machine may lose the link once more."""
        wait_for(
            lambda: any(r.get("profile_id") for r in gateway.log("LIMIT_ACCEPTED", after=after))
        )

    with ProcessGateway(tmp_path, serial={"rs485": field.cable.gateway_end}) as gateway:
        station = connect(gateway, field, timeout_ms=300)
        limit(gateway, station, 300_000)
        accepted(after=0)
        station.switch_off()
        wait_for(lambda: not ok(gateway.wan.get("/v1/devices/park"))["reachable"])
        lost = gateway.wait_for("DEVICE_UNREACHABLE")[-1]
        field.enter(powered(field.cable, station := HatStation(station.addresses)))
        accepted(after=lost["number"])
        assert gateway.log("DEVICE_REACHABLE") and set(station.set_points) == {30}

        ok(command(gateway, "emergency_off"))
        wait_for(lambda: station.commands(EMERGENCY_OFF))
        gateway.kill()
        station.messages.clear()
        gateway.start()
        accepted(after=gateway.log("GATEWAY_STARTED")[-1]["number"])
        wait_for(lambda: len({type(message) for message in station.messages}) == 3)
        assert (set(station.set_points), station.commands(EMERGENCY_OFF)) == ({30}, [])


def test_a_probe_reaches_the_station_and_sends_no_set_point(gateway, field):
    station = connect(gateway, field)
    ok(gateway.wan.put("/v1/profiles/p", json={"cls_id": "park", "use_case": "PROBE"}))
    (record,) = gateway.wait_for("PROFILE_CONFIRMED")
    assert (record["basis"], "round_trip_ms" in record) == ("DEVICE_RESULT", True)
    assert ok(gateway.wan.get("/v1/profiles/p"))["state"] == "CONFIRMED"
    assert station.set_points == [100]
    assert gateway.verify(gateway.evidence(cls_id="park"))["complete"]


def test_commands_are_evidenced_and_values_are_shown(gateway, field):
    station = connect(gateway, field)
    station.echoes[COS_PHI] = COS_PHI_ECHO
    response = command(gateway, "cos_phi", value=-0.95, transaction_id="t-7")
    assert response.status_code == 202
    (accepted,) = gateway.wait_for("COMMAND_ACCEPTED")
    assert accepted["command"] == {"command": "cos_phi", "value": -0.95, "transaction_id": "t-7"}
    assert (accepted["basis"], accepted["transaction_id"]) == ("ECHO", "t-7")
    assert accepted["details"] == {"received": str(response.json()["receipt"]["number"])}
    assert command(gateway, "cos_phi", value=0.5).status_code == 422
    station.negative = True
    ok(command(gateway, "breaker", state="OFF"))
    gateway.wait_for("COMMAND_REFUSED")

    for _ in range(2):
        field.call(station.measure, VOLTAGE, 20.5, invalid=True)
    (fault,) = wait_for(lambda: [r for r in gateway.log("LINK_FAULT") if "voltage" in r["reason"]])
    assert fault["reason"] == "voltage is marked invalid"
    values = ok(gateway.wan.get("/v1/devices/park"))["link_state"]["values"]
    assert values["cos_phi_echo"]["value"] == -0.95
    assert values["voltage"].items() >= {"value": 20.5, "quality": ["INVALID"]}.items()
    assert "time" in values["voltage"]
    assert gateway.verify(gateway.evidence(cls_id="park"))["complete"]


def test_commands_for_an_absent_station_are_bounded_and_dropped_at_a_stop(gateway):
    ok(gateway.wan.put("/v1/devices/park", json=device()))
    statuses = [command(gateway, "emergency_off").status_code for _ in range(33)]
    assert statuses == [202] * 32 + [429]
    gateway.configure("wan", "require_signed_profiles = true")
    gateway.restart()
    reasons = [record["reason"] for record in gateway.log("COMMAND_REFUSED")]
    assert reasons == ["dropped unsent: the link stopped"] * 32
    assert command(gateway, "emergency_off").status_code == 403


def test_an_operators_own_list_and_what_happens_when_it_is_gone(gateway, field):
    plain = gateway.folder.config.read_text()
    (gateway.folder.root / "own.toml").write_text(OWN_LIST)
    gateway.configure("point_lists", 'own = "own.toml"')
    gateway.restart()
    addresses = LISTS["meissen-ev"]._replace(common=4, set_point=513, echo=514)
    station = connect(gateway, field, "own", addresses)
    limit(gateway, station, 100_000)
    (refused,) = gateway.wait_for("LIMIT_REFUSED")
    assert (refused["power_w"], refused["details"]) == (250_000, {"ordered_w": "100000"})
    assert station.set_points == [100, 25]

    gateway.folder.config.write_text(plain)
    gateway.restart()
    assert "point_list: must be one of" in gateway.log("LINK_FAULT")[-1]["reason"]
    shown = ok(gateway.wan.get("/v1/devices/park"))
    assert (shown["reachable"], list(shown["link_state"])) == (False, ["error"])


def test_a_bad_link_is_refused_when_it_is_configured(gateway, field):
    def refusal(path, body):
        response = gateway.wan.put(f"/v1/{path}", json=body)
        return f"{response.status_code} {response.json().get('detail')}"

    with serial.Serial(field.cable.gateway_end, exclusive=True):
        assert refusal("devices/a", device()).endswith("rs485 is in use by another program")
    ok(gateway.wan.put("/v1/devices/a", json=device()))
    for body, start in [
        ({"link": device()["link"]}, "422 rated_power_w: is required"),
        (device(port="com9"), "422 link.iec101.port: com9 is not a serial port"),
        (device("eisman"), "422 link.iec101.point_list: must be one of eisman-2016"),
        (device(link_address=255), "422 link.iec101.link_address: must be from 0 to 254"),
        (device(), "409 link.iec101.link_address: 1 is in use by device a"),
        (device(port="alias"), "409 link.iec101.port: alias is the same port as rs485"),
        (device(link_address=2, line={"baud_rate": 1200}), "409 link.iec101.line.baud_rate"),
    ]:
        assert refusal("devices/b", body).startswith(start)
    ok(gateway.wan.put("/v1/devices/b", json=device("meissen-ev", link_address=2)))

    meter = {"interface": "INFO", "port": "rs485"}
    assert refusal("meters/1EMH0010599732", meter).startswith("409 port: rs485 is in use by device")
    for cls_id in "ab":
        ok(gateway.wan.delete(f"/v1/devices/{cls_id}"))
    ok(gateway.wan.put("/v1/meters/1EMH0010599732", json=meter))
    assert refusal("devices/a", device()).startswith(
        "409 link.iec101.port: rs485 is in use by meter"
    )
