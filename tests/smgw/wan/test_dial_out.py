import asyncio
import io
import random
import socket
from hashlib import sha256

import psutil
import pytest

from profiles.times import SECOND
from tests.support.dialling import ask, pin
from tests.support.gateway import ProcessGateway, ok, smgw
from tests.support.tls import party
from tests.support.waiting import eventually
from wan import wakeup
from wan.gwa.follower import follow


@pytest.fixture
async def dialled(net, unstarted):
    hub, url = await net.hub_for(unstarted)
    unstarted.configure("wan", f'gwa_url = "{url}"')
    return hub, unstarted.start()


async def test_with_a_url_and_no_port_nothing_listens_on_the_wan(net, tmp_path):
    gateway = ProcessGateway(tmp_path)
    hub, port = await net.hub(identity=gateway.gwa.identity)
    gateway.folder = type(gateway.folder)(tmp_path / "dialling")
    options = "--han-port", 0, "--mqtt-port", 0, "--gwa-url", f"wss://127.0.0.1:{port}/any/path"
    assert not smgw(
        "init", gateway.folder.root, "--gwa-cert", gateway.gwa.certificate, *options
    ).exit_code
    gateway.tls_pem = gateway.folder.public / "tls.pem"
    pin(hub, gateway)
    with gateway:
        _, status = await ask(hub, gateway, "GET", "/v1/status")
        assert status["dial_out"]["connected"]
        connections = psutil.Process(gateway.process.pid).net_connections("tcp")
        listening = {each.laddr.port for each in connections if each.status == "LISTEN"}
        assert listening == {gateway.han_port, gateway.mqtt_port}


async def test_commands_long_polls_evidence_and_refusals_go_through_the_line(dialled):
    hub, gateway = dialled
    pem = gateway.party("wallbox").certificate.read_text()
    query = {"event": "PROFILE_RECEIVED", "wait_s": 30}
    poll = asyncio.create_task(ask(hub, gateway, "GET", "/v1/log", params=query))
    assert (await ask(hub, gateway, "PUT", "/v1/devices/wallbox", json={"certificate_pem": pem}))[
        0
    ] == 201
    curve = gateway.profile(
        [(60 * n, 5000 + n) for n in range(5000)], end=None, use_case="POWER_CURVE"
    )
    assert (await ask(hub, gateway, "PUT", "/v1/profiles/p", json=curve))[0] == 201
    assert (await poll)[1]["records"][0]["profile"]["points"] == curve["points"]
    status, problem = await ask(
        hub, gateway, "PUT", "/v1/profiles/q", data=io.BytesIO(bytes(5 << 20))
    )
    assert (status, problem["detail"]) == (413, "body: has more than 4 MiB")
    async with hub.session(gateway.id).get("/v1/evidence") as response:
        assert gateway.verify(await response.read())["valid"]


async def test_a_file_of_64_mib_goes_through_and_a_command_passes_it(dialled):
    hub, gateway = dialled
    gateway.add_device()
    block = random.Random(0).randbytes(1 << 20)

    async def pieces():
        for number in range(64):
            yield block
            if number == 8:
                answer = await ask(hub, gateway, "PUT", "/v1/profiles/p", json=gateway.profile())
                assert answer[0] == 201

    path = "/v1/devices/wallbox/files/firmware"
    assert (await ask(hub, gateway, "PUT", path, data=pieces()))[0] == 201
    assert gateway.log("FILE_RECEIVED")[0]["sha256"] == sha256(block * 64).hexdigest()


async def test_the_gwa_gets_every_record_once_across_a_restart_of_the_gateway(dialled):
    hub, gateway = dialled
    records = follow(hub, gateway.id)
    seen = [await anext(records)]
    gateway.restart().add_device()
    gateway.order("p")
    log = gateway.log()
    seen += [await anext(records) for _ in log[1:]]
    assert seen == log


async def test_a_server_that_is_not_the_gwa_is_refused_and_recorded(net, unstarted):
    hub, url = await net.hub_for(unstarted, party(unstarted.home, "impostor"))
    unstarted.configure("wan", f'gwa_url = "{url}"')
    gateway = unstarted.start()
    (denied,) = await eventually(lambda: gateway.log("ACCESS_DENIED"))
    assert "other than the GWA's" in denied["reason"] and not hub.is_connected(gateway.id)


async def test_only_a_fresh_packet_of_the_gwa_wakes_it_also_after_a_restart(net, unstarted, caplog):
    caplog.set_level("INFO", "smgw")
    gateway = unstarted
    hub, url = await net.hub_for(gateway)
    gateway.configure("wan", f'gwa_url = "{url}"\non_demand = true\nwakeup_port = 0')

    def packet(age_s=0, gateway_id=gateway.id, key=gateway.gwa.identity.key):
        return wakeup.packet(gateway_id, key, int(gateway.now() - age_s) * SECOND)

    async def wake_ups_after(*packets):
        port = ok(gateway.wan.get("/v1/status"))["dial_out"]["wakeup_port"]
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for data in packets:
                sender.sendto(data, ("127.0.0.1", port))
                # Long enough for each to be checked before the next arrives.
                await asyncio.sleep(3 / wakeup.CHECKS_PER_S)
        assert (await ask(hub, gateway, "GET", "/v1/status"))[0] == 200
        return caplog.text.count("woken by the GWA")

    first, stranger = packet(1), party(gateway.home, "stranger").identity.key
    gateway.start()
    bad = packet(31), packet(5, "ESMG0000000000"), packet(5, key=stranger), packet(5)[:-1], b""
    assert await wake_ups_after(*bad, first) == 1
    gateway.restart()
    await eventually(lambda: not hub.is_connected(gateway.id))
    assert await wake_ups_after(first, packet()) == 2


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('gwa_url = "http://127.0.0.1/"', "wan.gwa_url: must be a URL such as https://"),
        ('gwa_url = "127.0.0.1:9444"', "wan.gwa_url: must be a URL"),
        ('gwa_url = "https://127.0.0.1:99999"', "wan.gwa_url: must be a URL"),
        ('gwa_url = "https://a..b/"', "wan.gwa_url: must be a URL"),
        ('gwa_url = "https://me:secret@127.0.0.1/"', "no user, password"),
        ('gwa_url = "https://127.0.0.1/"\non_demand = true', "on_demand: needs wakeup_port"),
        ("wakeup_port = 9445", "wakeup_port: needs gwa_url"),
    ],
)
def test_a_wrong_setting_is_named(unstarted, lines, cause):
    unstarted.configure("wan", lines)
    assert cause in unstarted.check().stderr
