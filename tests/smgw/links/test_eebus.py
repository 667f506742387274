"""An EEBUS device behind a whole gateway, from the GWA's PUT to the evidence."""

import asyncio
import contextlib
import json
import socket
import ssl
import subprocess
import sys

import pytest
import segno
from zeroconf import ServiceInfo, Zeroconf

from han.links.eebus.link import guard_settings
from han.links.eebus.usecases.names import LPC, LPP
from han.links.eebus.usecases.plant import Plant
from profiles.schema.setup_pb2 import Device
from smgw.eebus_node import simulated_system
from smgw.tls.certificates import make_identity
from tests.support.gateway import ThreadGateway, ok, smgw
from tests.support.tls import party, stdlib_client
from tests.support.waiting import PATIENCE_S, eventually, wait_for

SKI = "ab" * 20
SERVICE = "_ship._tcp.local."


def identity_of(gateway):
    return ok(gateway.wan.get("/v1/status"))["eebus"]


def put(gateway, cls_id="wallbox", settings=(), **link):
    return gateway.wan.put(
        f"/v1/devices/{cls_id}", json={"link": {"eebus": link}, **dict(settings)}
    )


def state(gateway):
    return ok(gateway.wan.get("/v1/devices/wallbox"))["link_state"]


def answers(gateway, event, profile_id):
    return [record for record in gateway.log(event) if record.get("profile_id") == profile_id]


@contextlib.asynccontextmanager
async def linked(gateway, settings=(), link=(), **options):
    async with simulated_system(bytes.fromhex(identity_of(gateway)["ski"]), **options) as device:
        where = {"ski": device.node.info.ski.hex(), "address": f"127.0.0.1:{device.node.port}"}
        ok(put(gateway, settings=settings, **where, **dict(link)))
        await eventually(lambda: gateway.log("LIMIT_ACCEPTED"))
        yield device


async def test_a_profile_reaches_the_device_and_its_result_becomes_evidence(gateway):
    failsafes = {"failsafe_consumption_w": 0, "failsafe_duration_s": 10_800}
    async with linked(gateway, link=failsafes) as device:
        gateway.order("p1", 4200, end=1800, transaction_id="t-1")
        [record] = await eventually(lambda: answers(gateway, "LIMIT_ACCEPTED", "p1"))
        expected = {
            "power_w": 4200,
            "basis": "DEVICE_RESULT",
            "revision": 1,
            "transaction_id": "t-1",
        }
        assert expected.items() < record.items()
        assert ok(gateway.wan.get("/v1/profiles/p1"))["state"] == "CONFIRMED"
        machine = device.plant.machines[LPC]
        assert (machine.bound_w, machine.remaining_s) == (4200, pytest.approx(1800, abs=60))
        await eventually(lambda: state(gateway)["consumption"]["failsafe_duration_s"] == 10_800)
        await eventually(lambda: machine.failsafe_w == 0)
        assert state(gateway)["device_measurements"]["mpc"]["power_w"] == 4200
        assert ok(gateway.wan.get("/v1/status"))["meters"] == []

        device.plant.refusal = "defrosting"
        gateway.order("p2", 3000, direction="PRODUCTION")
        [record] = await eventually(lambda: answers(gateway, "LIMIT_REFUSED", "p2"))
        assert (record["power_w"], record["reason"]) == (3000, "error 7 (rejected): defrosting")

        gateway.advance(1801)
        await eventually(lambda: machine.bound_w is None)
    assert gateway.verify(gateway.evidence())["valid"]


async def test_the_sign_of_production_can_be_overridden(gateway):
    async with linked(gateway, link={"production_sign": "POSITIVE"}):
        gateway.order("p1", 3000, direction="PRODUCTION")
        [record, *_] = await eventually(lambda: answers(gateway, "LIMIT_REFUSED", "p1"))
    assert "wrong sign" in record["reason"]


async def test_a_limit_that_the_device_cannot_take_is_refused_with_what_it_offers(gateway):
    async with linked(gateway, plant=Plant(asyncio.get_running_loop(), kinds=[LPP])):
        gateway.order("p1", 4200)
        [record] = await eventually(lambda: answers(gateway, "LIMIT_REFUSED", "p1"))
    assert "it offers limitationOfPowerProduction as ControllableSystem" in record["reason"]
    assert not {"basis", "power_w"} & set(record)


async def test_lost_heartbeats_make_the_device_unreachable(gateway, monkeypatch):
    silences = [guard_settings(Device(heartbeat_timeout_s=each)).silence_s for each in (5, 300)]
    assert silences == [5, 120]
    monkeypatch.setattr("han.links.eebus.link.SILENCE_S", 1)
    async with linked(gateway, heartbeat_timeout_s=3600):
        await eventually(lambda: "no heartbeat for 1 s" in str(gateway.log("DEVICE_UNREACHABLE")))
        assert state(gateway)["connected"]


async def test_a_restarted_gateway_keeps_its_ski_and_never_releases_the_limit(gateway):
    before = identity_of(gateway)
    async with linked(gateway) as device:
        gateway.order("p1", 4200)
        await eventually(lambda: device.plant.power_w == 4200)
        powers = []
        device.plant.observers.append(lambda: powers.append(device.plant.power_w))
        await asyncio.to_thread(gateway.restart)
        await eventually(lambda: len(powers) >= 2)
        assert set(powers) == {4200}
        assert identity_of(gateway) == before
        assert gateway.wan.delete("/v1/devices/wallbox").is_success
        await eventually(lambda: not device.partner.peer.connections)


async def test_the_gateway_finds_a_device_by_mdns_and_is_found_with_its_txt_record(gateway):
    identity = identity_of(gateway)
    # It trusts the gateway but dials the wrong port, so the connection is the gateway's doing.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        nowhere = f"wss://127.0.0.1:{closed.getsockname()[1]}/"
        guard_ski = bytes.fromhex(identity["ski"])
        async with simulated_system(guard_ski, mdns=True, guard_url=nowhere) as device:
            ok(put(gateway, ski=device.node.info.ski.hex()))
            await eventually(lambda: gateway.log("LIMIT_ACCEPTED"))
            listing = await asyncio.to_thread(
                wait_for, lambda: discovered(gateway, device.node.info.ski.hex())
            )
            assert f"wss://127.0.0.1:{device.node.port}/ship/  smgw Simulator" in listing
            assert identity["ski"] not in listing

    def ask():
        with Zeroconf(["127.0.0.1"]) as zeroconf:
            name = f"{identity['ship_id']}.{SERVICE}"
            return zeroconf.get_service_info(SERVICE, name, PATIENCE_S * 1000)

    found = await asyncio.to_thread(ask)
    assert (found.parsed_addresses(), found.port) == (["127.0.0.1"], state(gateway)["gateway_port"])
    assert found.decoded_properties["ski"] == identity["ski"]


def discovered(gateway, ski):
    listing = smgw("eebus", "discover", gateway.folder.root, "--seconds", 1).stdout
    return ski in listing and listing


def test_an_announcement_cannot_send_the_gateway_to_another_network(gateway):
    # `discover` shows what a link would dial, and dials nothing itself.
    ski = make_identity("any").der[-20:].hex()
    addresses = ["192.0.2.7", "127.0.0.9"]
    service = ServiceInfo(
        SERVICE, f"{ski}.{SERVICE}", 4712, properties={"ski": ski}, parsed_addresses=addresses
    )
    with Zeroconf(["127.0.0.1"]) as zeroconf:
        zeroconf.register_service(service, cooperating_responders=True)
        listing = wait_for(lambda: discovered(gateway, ski))
    assert f"{ski}  wss://127.0.0.9:4712/ship/  \n" in listing


def test_the_simulator_command_finds_the_gateway_and_dials_it(gateway, tmp_path):
    command = [sys.executable, "-m", "smgw", "eebus", "simulate", tmp_path / "pump"]
    command += ["--trust", identity_of(gateway)["ski"]]
    with socket.socket() as closed, subprocess.Popen(command, stdout=-1, text=True) as process:
        try:
            closed.bind(("127.0.0.1", 0))
            ski = process.stdout.readline().split()[1]
            ok(put(gateway, ski=ski, address=f"127.0.0.1:{closed.getsockname()[1]}"))
            gateway.order("p1", 5000)
            assert process.stdout.readline() == "consumption: init at 4200 W\n"
            assert "consumption: limited at 5000 W\n" in iter(process.stdout.readline, "")
        finally:
            process.terminate()
    assert process.returncode == 0


def test_an_unknown_ski_is_denied_and_recorded(gateway, tmp_path):
    ok(put(gateway, ski=SKI))
    port = wait_for(lambda: state(gateway).get("gateway_port"))
    context = stdlib_client(gateway.folder.public / "eebus.crt", party(tmp_path, "stranger"))
    context.check_hostname = False
    with socket.create_connection(("127.0.0.1", port)) as tcp, pytest.raises(ssl.SSLError):
        context.wrap_socket(tcp).recv(1)
    assert "on EEBUS, the unknown SKI" in gateway.wait_for("ACCESS_DENIED")[0]["reason"]


async def test_a_taken_port_is_a_fault_and_the_gateway_dials_all_the_same(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        gateway = ThreadGateway(tmp_path)
        gateway.configure("eebus", f"port = {taken.getsockname()[1]}\nmdns = false")
        with gateway:
            async with linked(gateway):
                assert "SHIP: cannot listen on 127.0.0.1" in gateway.log("LINK_FAULT")[0]["reason"]


def test_a_bad_link_is_refused_with_its_field(gateway):
    ok(put(gateway, "first", ski=" ".join(["ABAB"] * 10)))
    other = "cd" * 20
    for link, status, detail in [
        ({"ski": SKI}, 409, "ski: is already that of the device first"),
        ({"ski": identity_of(gateway)["ski"]}, 422, "ski: is the gateway's own"),
        ({"ski": "ab"}, 422, "ski: must be 40 hex digits"),
        ({"ski": other, "address": "127.0.0.1"}, 422, "address: must be host:port"),
        ({"ski": other, "address": ""}, 422, "address: must be host:port"),
        ({"ski": other, "failsafe_consumption_w": 4199}, 422, "failsafe_consumption_w: is below"),
        ({"ski": other, "failsafe_duration_s": 60}, 422, "failsafe_duration_s: must be at least"),
    ]:
        response = put(gateway, settings={"min_power_w": 4200}, **link)
        assert response.status_code == status
        assert response.json()["detail"].startswith(f"link.eebus.{detail}")


def test_the_ski_and_qr_code_are_there_before_the_first_start(tmp_path):
    gateway = ThreadGateway(tmp_path)
    picture = tmp_path / "pairing.svg"
    printed = smgw("eebus", "show", gateway.folder.root, "--qr", picture).stdout
    shown = json.loads(smgw("eebus", "show", gateway.folder.root, "--json").stdout)
    extension = subprocess.check_output(
        ["openssl", "x509", "-in", gateway.folder.public / "eebus.crt", "-noout", "-text"],
        text=True,
    )
    assert bytes.fromhex(shown["ski"]).hex(":").upper() in extension
    assert shown["qr_text"].startswith(f"SHIP;SKI:{shown['ski']};")
    assert shown["qr_text"] in printed
    segno.make(shown["qr_text"], error="m").save(str(expected := tmp_path / "e.svg"), scale=6)
    assert picture.read_bytes() == expected.read_bytes()
    with gateway:
        assert identity_of(gateway) == shown


def test_a_gateway_without_such_a_link_loads_no_protocol_code():
    script = "import sys, smgw.gateway, smgw.features as f; f.templates(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    ours = {name.removeprefix("han.links.eebus") for name in loaded if "links.eebus" in name}
    assert ours == {"", ".ship", ".ship.identity"}


async def test_a_probe_is_answered_by_the_device_and_limits_nothing(gateway):
    async with linked(gateway) as device:
        ok(gateway.wan.put("/v1/profiles/p", json={"cls_id": "wallbox", "use_case": "PROBE"}))
        [record] = await eventually(lambda: answers(gateway, "PROFILE_CONFIRMED", "p"))
        assert (record["basis"], device.plant.machines[LPC].bound_w) == ("DEVICE_RESULT", None)
