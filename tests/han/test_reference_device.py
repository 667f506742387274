import http.client
import queue
import re
import subprocess
import sys

import pytest
from click.testing import CliRunner

from han.reference_device import Declined, ReferenceDevice, main
from tests.support.gateway import ProcessGateway, ok
from tests.support.netns import Machine, needs_namespaces
from tests.support.tls import party
from tests.support.waiting import PATIENCE_S, wait_for

COMMAND = [sys.executable, "-m", "han.reference_device"]
FIRMWARE = bytes(range(256)) * 2000


@pytest.fixture
def start(gateway):
    gateway.add_device()
    own, devices = gateway.party("wallbox"), []

    def start(cls_id="wallbox", timeout_s=PATIENCE_S, **callbacks):
        device = ReferenceDevice(
            cls_id,
            host="127.0.0.1",
            han_port=gateway.han_port,
            mqtt_port=gateway.mqtt_port,
            certificate=own.certificate,
            key=own.key,
            trust=gateway.tls_pem,
            **callbacks,
        )
        devices.append(device)
        device.start(timeout_s)

    yield start
    for device in devices:
        device.stop()


def options(gateway):
    own = gateway.party("wallbox")
    return ["wallbox", "--cert", own.certificate, "--key", own.key, "--trust", gateway.tls_pem]


def test_it_obeys_fetches_and_signs_its_answers(gateway, start):
    gateway.order("missed", 4200)
    limits, profiles, receipts = [], [], []
    start(on_limit=limits.append, on_profile=profiles.append, on_receipt=receipts.append)
    steps = [(60 * minute, 5000) for minute in range(1000)]
    gateway.order("long", steps, end=None, use_case="POWER_CURVE")
    ok(gateway.wan.delete("/v1/profiles/missed"))
    wait_for(lambda: len(receipts) == 3)
    assert [len(profile.get("points", [])) for profile in profiles] == [1, 1000, 0]
    powers = [limit["power_w"] for limit in limits if limit["direction"] == "CONSUMPTION"]
    assert (powers[0], powers[-1]) == (4200, 5000)
    assert gateway.verify(gateway.evidence())["signatures"]["device"] == 3


def test_it_refuses_with_a_reason(gateway, start):
    def decline(profile):
        raise Declined("too cold")

    start(on_profile=decline)
    gateway.order("p")
    assert gateway.wait_for("PROFILE_REFUSED")[0]["reason"] == "too cold"


def test_it_resumes_a_broken_download(gateway, start, monkeypatch):
    read, statuses, files = http.client.HTTPResponse.read, [], queue.SimpleQueue()

    def break_once(response, size):
        statuses.append(response.status)
        if len(statuses) == 3:
            raise ConnectionResetError
        return read(response, size)

    monkeypatch.setattr(http.client.HTTPResponse, "read", break_once)
    start(on_file=lambda name, body: files.put((name, body.read())))
    ok(gateway.wan.put("/v1/devices/wallbox/files/firmware", content=FIRMWARE))
    assert files.get(timeout=PATIENCE_S) == ("firmware", FIRMWARE)
    assert (statuses[0], statuses[-1]) == (200, 206)
    gateway.wait_for("FILE_CONFIRMED")


def test_it_refuses_a_file_that_was_damaged_on_the_gateway(gateway, start):
    ok(gateway.wan.put("/v1/devices/wallbox/files/firmware", content=FIRMWARE))
    next((gateway.folder.data / "files").iterdir()).write_bytes(b"damaged")
    start(on_file=pytest.fail)
    assert "SHA-256" in gateway.wait_for("FILE_REFUSED")[0]["reason"]


def test_it_does_not_start_under_another_devices_id(start):
    with pytest.raises(TimeoutError):
        start("heat-pump", timeout_s=0.3)


@pytest.mark.parametrize("curve", ["secp256r1", "brainpoolP256r1"])
def test_the_command_shows_its_qr_text_and_waits_until_the_gwa_has_it(gateway, curve):
    gateway.parties["wallbox"] = party(gateway.home, "wallbox", curve)
    place = ["--host", "127.0.0.1", "--mqtt-port", str(gateway.mqtt_port)]
    command = [*COMMAND, *options(gateway), *place]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            code = re.fullmatch(r"SHIP;SKI:(\w{40});ID:wallbox;ENDSHIP;\n", run.stdout.readline())
            assert "Does the gateway know this device's key?" in run.stderr.readline()
            ok(gateway.wan.put("/v1/devices/wallbox", json={"ski": code[1]}))
            gateway.order("p")
            assert any(line.startswith("limit") and "4200" in line for line in run.stdout)
            gateway.wait_for("PROFILE_CONFIRMED")
        finally:
            run.kill()


def test_the_command_does_not_talk_to_another_gateway(gateway):
    arguments = [*options(gateway)[:-1], gateway.gwa.certificate, "--host", "127.0.0.1"]
    result = CliRunner().invoke(main, [*map(str, arguments), "--mqtt-port", str(gateway.mqtt_port)])
    assert (result.exit_code, "certificate verify failed" in result.stderr) == (1, True)


@needs_namespaces
def test_the_command_finds_the_gateway_and_its_ports_by_mdns(tmp_path):
    with ProcessGateway(tmp_path) as gateway:
        gateway.add_device()
    with Machine() as machine:
        gateway.prefix = machine.prefix
        with gateway:
            arguments = [*options(gateway), "--interface", "127.0.0.1"]
            device = machine.start(*COMMAND, *arguments, stdout=subprocess.PIPE, text=True)
            assert any(line.startswith("limit ") for line in device.stdout)
