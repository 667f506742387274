import asyncio
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner

from han.links.eebus.usecases.names import LPC
from han.reference_device import qr_text
from profiles.times import SECOND, parse_time
from smgw.cli import main
from smgw.eebus_node import simulated_system
from tests.support.gateway import ThreadGateway, ok
from tests.support.market import confirm, definition, limit_w, on_the_clock_of, utilts
from tests.support.ports import spare_port

METER = "1EMH0010599732"


@pytest.fixture
def gateway(tmp_path, monkeypatch):
    with ThreadGateway(tmp_path, serial={"info": tmp_path / "tty"}) as gateway:
        for name, value in {
            "URL": f"https://127.0.0.1:{gateway.wan_port}/",
            "CERT": gateway.gwa.certificate,
            "KEY": gateway.gwa.key,
            "CACERT": gateway.tls_pem,
        }.items():
            monkeypatch.setenv(f"SMGW_GWA_{name}", str(value))
        with on_the_clock_of(gateway):
            yield gateway


def gwa(*arguments, code=0, stdin=None):
    result = CliRunner().invoke(main, ["gwa", *map(str, arguments)], stdin, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.output


def test_user_meter_and_a_device_from_its_qr_code(gateway):
    gwa("user", "add", "erika", "--password-stdin", stdin="pässword\r\n")
    gwa("meter", "add", "1 EMH 00 1059 9732", "--interface", "info", "--port", "info")
    text = qr_text("wallbox", gateway.party("wallbox").certificate)
    plants = "--controls", "heat-pump=12kW", "--controls", "wallbox=11 kW"
    said = gwa(
        "device",
        "add",
        "wallbox",
        "--qr",
        text,
        "--operator",
        "erika",
        "--meter-id",
        METER,
        *plants,
    )
    assert "8160 W" in said
    assert gateway.https("wallbox").get("/v1/control").status_code == 200
    assert gateway.https("erika", password="pässword").get("/v1/log").status_code == 200
    assert gwa("device", "show", "wallbox", "--json")["min_power_w"] == 8160
    row = gwa("device", "list").splitlines()[1].split()
    assert (row[:2], row[-3:]) == (["wallbox", "yes"], ["8160", "erika", METER])
    assert "below the device's min_power_w" in gwa("limit", "wallbox", "4.2kW", code=1)
    assert METER in gwa("meter", "list")
    assert "erika" in gwa("user", "list")

    (file := gateway.home / "times.edi").write_text(utilts(definition("25005", {"0000": "NT"})))
    assert gwa("convert", file, "--meter-id", METER, "--cls-id", "wallbox").startswith("{")
    assert f"set for meter {METER}" in gwa("push", file, "--cls-id", "wallbox")
    gwa("device", "remove", "wallbox")
    assert gwa("device", "list", "--json") == {"devices": []}


def test_a_device_is_paired_on_first_use(gateway):
    gwa("device", "add", "wallbox", "--pair-for", "24h")
    assert gwa("device", "show", "wallbox", "--json")["paired"] is False
    assert gateway.https(gateway.party("wallbox")).get("/v1/control").status_code == 200
    assert gwa("device", "show", "wallbox", "--json")["paired"] is True
    assert "pairing_until" in gwa("device", "add", "late", "--pair-for", "25h", code=1)


async def test_an_eebus_device_is_added_by_its_qr_code_and_limited(gateway):
    own = ok(gateway.wan.get("/v1/status"))["eebus"]["ski"]
    async with simulated_system(bytes.fromhex(own)) as device:
        code = f"SHIP;SKI:{device.node.info.ski.hex(' ', 2).upper()};ID:pump;ENDSHIP;"
        where = "--eebus", "--address", f"127.0.0.1:{device.node.port}"
        await asyncio.to_thread(gwa, "device", "add", "pump", "--qr", code, *where)
        assert "pump confirmed" in await asyncio.to_thread(gwa, "limit", "pump", "5kW", "--wait")
        assert device.plant.machines[LPC].bound_w == 5000


def test_a_limit_is_signed_and_release_ends_only_ones_own(gateway):
    gwa("device", "add", "wallbox", "--certificate", gateway.party("wallbox").certificate)
    answer = gwa("limit", "wallbox", "4.2kW for 2h", "--json")
    profile = gateway.wan.get(f"/v1/profiles/{answer['id']}").json()
    assert parse_time(profile["valid_until"]) - parse_time(profile["valid_from"]) == 7200 * SECOND
    gwa("limit", "wallbox", "6", "kW", "--partner", "9900000000003")
    assert limit_w(gateway) == 4200
    assert answer["id"] in gwa("profiles")
    assert answer["id"] in gwa("release", "wallbox")
    assert "no such ad-hoc limit" in gwa("release", "wallbox")
    assert limit_w(gateway) == 6000
    gwa("evidence", out := gateway.home / "out.p7m", "--cls-id", "wallbox")
    report = gateway.verify(out.read_bytes(), "--trust-gwa", gateway.gwa.certificate)
    assert report["anchored"]["gwa"] == 3


def test_the_exit_code_tells_the_devices_answer(gateway):
    gateway.add_device()
    device = gateway.mqtt("wallbox", "cls/wallbox/#")
    with ThreadPoolExecutor(1) as beside:
        beside.submit(confirm, device)
        assert "wallbox confirmed" in gwa("probe", "wallbox")
        beside.submit(confirm, device, False, reason="no\x1b[2J")
        assert "refused: no\\x1b[2J" in gwa("limit", "wallbox", "0W", "--wait", code=4)
    answer = gwa("limit", "wallbox", "1kW", "--wait", "--timeout", "0.2s", "--json", code=5)
    assert answer["outcome"] == "OVERDUE"


def test_pushing_a_file_again_changes_nothing_and_a_changed_one_is_a_revision(gateway):
    gateway.add_device()
    file = gateway.home / "Fahrplan für März.csv"
    revisions = []
    for kilowatts in "4,2", "4,2", "5":
        file.write_text(f"Zeit;kW\n{gateway.at()};{kilowatts}\n", "utf-16")
        revisions.append((answer := gwa("push", file, "--cls-id", "wallbox", "--json"))["revision"])
    assert (revisions, limit_w(gateway)) == ([1, 1, 2], 5000)
    gwa("withdraw", answer["id"])
    assert limit_w(gateway) is None
    assert "changed-1" in gwa(
        "push", "-", "--id", "changed-1", stdin=gwa("convert", file, "--cls-id", "wallbox")
    )
    assert "revision 1" in gwa("push", file, "--cls-id", "wallbox")


def test_the_log_is_printed_and_followed_across_an_outage(gateway):
    gateway.add_device()
    assert [line.split()[2] for line in gwa("log").splitlines()[1:]] == [
        record["event"] for record in gateway.log()
    ]
    status = dict(line.split(maxsplit=1) for line in gwa("status").splitlines())
    assert (status["gateway_id"], status["devices"], status["clock.trusted"]) == (
        gateway.id,
        "1",
        "yes",
    )
    # It must come back on the same port. The WAN's is the first in the file.
    config = gateway.folder.config
    config.write_text(config.read_text().replace("\nport = 0", f"\nport = {gateway.wan_port}", 1))
    after = str(gateway.log()[-1]["number"])
    command = [sys.executable, "-m", "smgw", "gwa", "log", "-f", "--json", "--after", after]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as follower:
        try:
            seen = []
            for name in "before", "after":
                gateway.order(name)
                while not seen or seen[-1].get("profile_id") != name:
                    seen.append(json.loads(follower.stdout.readline()))
                if name == "before":
                    gateway.stop()
                    assert b"trying again" in follower.stderr.readline()
                    gateway.start()
        finally:
            follower.kill()
    assert seen == gateway.log()[int(after) :][: len(seen)]


def test_each_failure_has_its_cause_and_its_code(gateway):
    (bad := gateway.home / "bad.csv").write_text("Zeit;kW\n31.10.2027 02:30;4\n")
    (kept := gateway.home / "kept.p7m").write_text("older evidence")
    nowhere = "--url", f"https://127.0.0.1:{spare_port()}"
    stranger = gateway.party("stranger")
    for arguments, code, cause in [
        (("convert", bad, "--cls-id", "w"), 1, "bad.csv: line 2: '31.10.2027 02:30' occurs twice"),
        (("limit", "nobody", "1kW"), 1, "there is no device nobody"),
        (("release", "nobody"), 1, "there is no device nobody"),
        (("limit", "w", "4.2"), 2, "needs a unit"),
        (("limit", "w", "1kW for 1h until 2030-01-01"), 2, "not both"),
        (("limit", "w", "1kW until 2020-01-01"), 2, "in the past"),
        (("device", "add", "w"), 2, "Give one of"),
        (("device", "add", "w", "--pair-for", "1h", "--eebus"), 2, "needs --qr or --ski"),
        (("device", "add", "w", "--certificate", stranger.key), 1, "is a private key"),
        (("status", "--key", stranger.key), 1, "is not the key of"),
        (("status", "--url", "http://127.0.0.1"), 2, "https://"),
        (("status", "--cacert", stranger.certificate), 3, "not the trusted one"),
        (("status", "--cert", stranger.certificate, "--key", stranger.key), 3, "our certificate"),
        (("evidence", kept, *nowhere), 3, "nothing listens there"),
        (("evidence", kept, "--since-size", 999), 1, "since_size"),
    ]:
        assert cause in gwa(*arguments, code=code)
    assert kept.read_text() == "older evidence"
