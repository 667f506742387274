"""A running gateway, and meters in another process at the far end of a pty pair."""

import contextlib
import hashlib
import subprocess
import sys

import pytest

from lmn.faults import INDEX_JUMP
from lmn.telegram import Value
from tests.support import wmbus
from tests.support.gateway import ProcessGateway, ThreadGateway, ok, smgw
from tests.support.lmn_bus import KEY, nth_id
from tests.support.meters import METER_ID, Pty, frame_at, telegram_of
from tests.support.waiting import wait_for

WIRED = {"interface": "LMN", "port": "bus", "key": KEY.hex()}
RADIO = {"interface": "WMBUS", "port": "bus", "key": wmbus.KEY.hex()}


@contextlib.contextmanager
def child(*command):
    with subprocess.Popen(list(map(str, command))) as process:
        try:
            yield process
        finally:
            process.terminate()


@pytest.fixture
def pty_pair(tmp_path):
    ends = tmp_path / "gateway-end", tmp_path / "meter-end"
    with child("socat", *(f"pty,raw,echo=0,link={end}" for end in ends)):
        wait_for(lambda: all(end.exists() for end in ends))
        yield ends


def emulator(port, options):
    return child(sys.executable, "-m", "smgw", "meter", "emulate", "--port", port, *options.split())


def shown(gateway, meter_id):
    return ok(gateway.wan.get(f"/v1/meters/{meter_id}"))


def power_of(gateway, meter_id):
    values = shown(gateway, meter_id)["values"]
    return next((each["value"] for each in values if each["obis"] == "1-0:16.7.0*255"), None)


def test_from_the_key_alone_to_evidence_with_the_meters_signatures(tmp_path, pty_pair):
    solar, locked, keys = nth_id(1), nth_id(2), tmp_path / "meters.pem"
    options = (
        f"--interface lmn --variant four-quadrant-grid --key {KEY.hex()} --public-keys {keys} "
        f"--meter-id {METER_ID} --meter-id {solar} --meter-id {locked} --power-w 2000"
    )
    gateway = ProcessGateway(tmp_path, serial={"bus": pty_pair[0]})
    with emulator(pty_pair[1], options) as meters, gateway:
        wait_for(keys.exists)
        for meter_id, key in ((METER_ID, KEY), (solar, KEY), (locked, bytes(16))):
            ok(gateway.wan.put(f"/v1/meters/{meter_id}", json=WIRED | {"key": key.hex()}))
        wait_for(lambda: power_of(gateway, METER_ID) == power_of(gateway, solar) == 2000)
        monitoring = {"dedicated": True, "interval_s": 5, "grace_s": 0}
        for cls_id, meter_id, limit_w, direction in (
            ("wallbox", METER_ID, 1000, "CONSUMPTION"),
            ("inverter", solar, 500, "PRODUCTION"),
        ):
            gateway.add_device(cls_id, meter_id=meter_id)
            gateway.order(
                cls_id, limit_w, cls_id=cls_id, direction=direction, monitoring=monitoring
            )

        exceeded, kept = gateway.wait_for("LIMIT_EXCEEDED")[0], gateway.wait_for("LIMIT_KEPT")[0]
        assert abs(exceeded["mean_power_w"] - 2000) <= 72
        assert (kept["cls_id"], kept["mean_power_w"]) == ("inverter", 0)
        assert exceeded["measurement"]["signed"] is kept["measurement"]["signed"] is True
        report = gateway.verify(gateway.evidence(), "--trust-meter", keys)
        assert report["valid"]
        assert report["anchored"]["meter"] == report["signatures"]["meter"] >= 4

        paired = {each["meter_id"]: each["fingerprint"] for each in gateway.log("METER_PAIRED")}
        first = subprocess.check_output(
            ["openssl", "pkey", "-pubin", "-in", keys, "-outform", "DER"]
        )
        assert set(paired) == {METER_ID, solar}
        assert paired[METER_ID] == hashlib.sha256(first).hexdigest()

        (refusal,) = gateway.log("METER_FAULT")
        assert (refusal["meter_id"], shown(gateway, locked)["values"]) == (locked, [])
        assert "the key is wrong" in refusal["reason"]
        assert len(shown(gateway, solar)["values"]) == 26
        assert KEY.hex() not in gateway.stderr + str(gateway.log()) + str(shown(gateway, solar))
    assert meters.returncode == 0


def test_a_restarted_meter_is_paired_again_and_a_swapped_one_only_when_told(tmp_path, pty_pair):
    options = f"--interface lmn --key {KEY.hex()} --meter-id {METER_ID}"
    with ThreadGateway(tmp_path, serial={"bus": pty_pair[0]}) as gateway:
        with emulator(pty_pair[1], f"{options} --power-w 1"):
            ok(gateway.wan.put(f"/v1/meters/{METER_ID}", json=WIRED))
            wait_for(lambda: power_of(gateway, METER_ID) == 1)
        with emulator(pty_pair[1], f"{options} --power-w 2"):
            wait_for(lambda: power_of(gateway, METER_ID) == 2)
        with emulator(pty_pair[1], f"{options} --power-w 3 --fault swap"):
            gateway.restart()
            wait_for(lambda: "signs with another key" in str(shown(gateway, METER_ID)))
            assert shown(gateway, METER_ID)["values"] == []
            ok(gateway.wan.delete(f"/v1/meters/{METER_ID}"))
            ok(gateway.wan.put(f"/v1/meters/{METER_ID}", json=WIRED))
            wait_for(lambda: power_of(gateway, METER_ID) == 3)
        first, second = gateway.log("METER_PAIRED")
        assert first["fingerprint"] != second["fingerprint"]
        assert first["pinned_by"] == "FIRST_USE"


def test_the_info_emulator_is_read(tmp_path, pty_pair):
    with (
        emulator(pty_pair[1], f"--interface info --meter-id {METER_ID} --power-w -417"),
        ThreadGateway(tmp_path, serial={"eye": pty_pair[0]}) as gateway,
    ):
        ok(gateway.wan.put(f"/v1/meters/{METER_ID}", json={"interface": "INFO", "port": "eye"}))
        assert wait_for(lambda: power_of(gateway, METER_ID)) == -417


def test_a_radio_telegram_cannot_be_replayed_after_a_restart(tmp_path):
    def send(*counters):
        for counter in counters:
            pty.write(wmbus.mode7(wmbus.energy(counter), counter).hex().encode() + b"\n")

    def energy():
        return [each["value"] for each in shown(gateway, wmbus.RADIO_ID)["values"]]

    with (
        Pty(tmp_path / "cul") as pty,
        ThreadGateway(tmp_path, serial={"bus": tmp_path / "cul"}) as gateway,
    ):
        ok(gateway.wan.put(f"/v1/meters/{wmbus.RADIO_ID}", json=RADIO))
        wait_for(pty.read)
        send(1, 2, 3)
        wait_for(lambda: energy() == [3])
        gateway.restart()
        wait_for(pty.read)
        send(2, 1, 2)
        gateway.wait_for("METER_FAULT")
        assert energy() == []
        gateway.advance(11)
        send(4)
        gateway.wait_for("METER_RECOVERED")
        assert energy() == [4]
        assert ["replay" in each["reason"] for each in gateway.log("METER_FAULT")] == [True]
        pty.write(wmbus.plain(wmbus.energy(5)).hex().encode() + b"\n")
        gateway.wait_for("METER_FAULT", 2)
        gateway.advance(11)
        send(6)
        gateway.wait_for("METER_RECOVERED", 2)


def test_a_radio_telegram_cannot_be_replayed_on_the_meters_next_port(tmp_path):
    def hear(pty, port, *counters):
        ok(gateway.wan.put(f"/v1/meters/{wmbus.RADIO_ID}", json=RADIO | {"port": port}))
        wait_for(pty.read)
        for counter in counters:
            pty.write(wmbus.mode7(wmbus.energy(counter), counter).hex().encode() + b"\n")
        last = counters[-1]
        wait_for(lambda: [v["value"] for v in shown(gateway, wmbus.RADIO_ID)["values"]] == [last])

    with (
        Pty(tmp_path / "a") as first,
        Pty(tmp_path / "b") as second,
        ThreadGateway(tmp_path, serial={name: tmp_path / name for name in "ab"}) as gateway,
    ):
        hear(first, "a", 1, 2, 3)
        hear(second, "b", 2, 4)
        assert ["replay" in each["reason"] for each in gateway.log("METER_FAULT")] == [True]
        ok(gateway.wan.delete(f"/v1/meters/{wmbus.RADIO_ID}"))
        hear(first, "a", 1)


def test_a_meter_set_up_on_another_meters_optical_head_is_at_fault(tmp_path):
    def heard():
        pty.write(frame_at(1))
        return shown(gateway, METER_ID)["values"]

    with (
        Pty(tmp_path / "eye") as pty,
        ThreadGateway(tmp_path, serial={"eye": tmp_path / "eye"}) as gateway,
    ):
        for meter_id in (METER_ID, nth_id(1)):
            ok(gateway.wan.put(f"/v1/meters/{meter_id}", json={"interface": "INFO", "port": "eye"}))
        wait_for(heard)
        (fault,) = gateway.log("METER_FAULT")
        assert (fault["meter_id"], METER_ID in fault["reason"]) == (nth_id(1), True)


def test_a_small_jump_of_the_seconds_index_spoils_only_its_own_interval(tmp_path):
    def hear(index):
        energy = Value("1-0:1.8.0*255", 10 * index + 1, -1, "Wh", None)
        gateway.call(lambda core: core.metering.heard(METER_ID, telegram_of(energy, seconds=index)))

    with (
        Pty(tmp_path / "eye"),
        ThreadGateway(tmp_path, serial={"eye": tmp_path / "eye"}) as gateway,
    ):
        ok(gateway.wan.put(f"/v1/meters/{METER_ID}", json={"interface": "INFO", "port": "eye"}))
        gateway.add_device(meter_id=METER_ID)
        gateway.order("limit", 9000, monitoring={"interval_s": 5, "grace_s": 0})
        hear(100)
        gateway.call(lambda core: core.metering.fault(METER_ID, "jumped", INDEX_JUMP))
        for index in (108, 113):
            gateway.advance(5)
            hear(index)
        verdicts = gateway.log("LIMIT_KEPT,LIMIT_UNVERIFIABLE")
        assert [each.get("reason") for each in verdicts] == ["clock not trusted", None]


def test_a_meter_that_cannot_be_read_is_refused(tmp_path):
    with ThreadGateway(tmp_path, serial={"bus": tmp_path / "none"}) as gateway:
        for meter_id, meter, field in (
            (METER_ID, {"interface": "LMN", "port": "bus"}, "key: "),
            ("cellar", WIRED, "meter_id: "),
            ("cellar", RADIO, "meter_id: "),
        ):
            response = gateway.wan.put(f"/v1/meters/{meter_id}", json=meter)
            assert (response.status_code, response.json()["detail"][: len(field)]) == (422, field)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("lmn --meter-id 1EMH0010599732", "give --key once"),
        ("lmn --meter-id 1EMH0010599732 --key 12", "32 hex digits"),
        ("lmn --meter-id cellar", "neither a printed id"),
        ("lmn --meter-id 0a01 --meter-id 0A01", "given twice"),
        ("lmn --meter-id 0a01 --fault smoke", "flipped-bits"),
        ("lmn --meter-id 0a01 --fault silent@9-3", "ends before it begins"),
        ("info --meter-id 0a01 --fault silent", "takes only --power-w"),
        ("info --meter-id 0a01", "cannot be opened: No such file"),
    ],
)
def test_the_emulator_names_what_is_wrong_with_its_options(tmp_path, options, cause):
    result = smgw("meter", "emulate", "--port", tmp_path / "none", "--interface", *options.split())
    assert result.exit_code != 0
    assert cause in result.stderr
