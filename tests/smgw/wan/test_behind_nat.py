"""A gateway that can only connect outwards, in a network namespace of its own."""

import asyncio
import ctypes
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import aiohttp

from smgw.tls.context import server_context
from tests.support.dialling import ask, pin
from tests.support.gateway import ProcessGateway, ok
from tests.support.netns import Machine, needs_namespaces
from tests.support.waiting import eventually
from wan.gwa.follower import follow
from wan.gwa.hub import Hub

LIMIT = "cls/wallbox/limit/consumption"
SUBNET = "10.99.0"
OUTWARDS_ONLY = b"""table inet wan { chain in {
    type filter hook input priority 0; iifname "eth0" ct state != established reject; }; }"""


def inside(machine, function):
    """A socket stays in the namespace of the thread that made it."""

    def run():
        with Path(f"/proc/{machine.pid}/ns/net").open() as namespace:
            assert ctypes.CDLL(None).setns(namespace.fileno(), 0) == 0
        return function()

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(run).result()


@contextmanager
def deaf(machine):
    rule = (
        "table inet cut { chain in { type filter hook input priority -1; iifname != lo drop; }; }"
    )
    machine.run("nft", rule)
    yield
    machine.run("nft", "delete table inet cut")


@needs_namespaces
async def test_a_cut_in_mid_command_loses_and_doubles_nothing(net, tmp_path):
    gwa, house = net.enter_context(Machine()), net.enter_context(Machine())
    gwa.plug_in(house, "mobile", SUBNET)
    house.run("nft", "-f", "-", stdin=OUTWARDS_ONLY)
    gateway = ProcessGateway(tmp_path, init_options=["--gwa-url", f"https://{SUBNET}.1:9444/"])
    gateway.prefix = house.prefix
    gateway.configure("wan", "keepalive_s = 1")
    hub = await net.enter_async_context(Hub())
    pin(hub, gateway)
    server = await asyncio.get_running_loop().create_server(
        hub.accept,
        sock=inside(gwa, lambda: socket.create_server((f"{SUBNET}.1", 9444))),
        ssl=server_context([gateway.gwa.identity], admit=hub.knows),
    )
    net.callback(server.close)
    net.enter_context(gateway)
    seen = []

    async def read_log():
        async for record in follow(hub, gateway.id):
            seen.append(record)

    async def put(path, body):
        while True:
            try:
                return (await ask(hub, gateway, "PUT", path, json=body))[1]
            except aiohttp.ClientError:
                await asyncio.sleep(0.05)

    def lines_ended():
        return gateway.stderr.count("the line to the GWA ended")

    net.background(read_log())
    pem = gateway.party("wallbox").certificate.read_text()
    await put("/v1/devices/wallbox", {"certificate_pem": pem})
    device = inside(house, lambda: gateway.mqtt("wallbox", "cls/wallbox/#"))
    assert not device.take(LIMIT)["limited"]
    await put("/v1/profiles/p", gateway.profile(6000))
    assert device.take(LIMIT)["power_w"] == 6000

    # First the answer is lost, then the command itself.
    for revision, power_w, machine in (2, 5000, gwa), (3, 4200, house):
        await put("/v1/devices/wallbox", {"certificate_pem": pem})
        ended = lines_ended()
        with deaf(machine):
            command = asyncio.create_task(put("/v1/profiles/p", gateway.profile(power_w)))
            await eventually(lambda ended=ended: lines_ended() > ended)
            assert not command.done()
            control = inside(house, lambda: ok(gateway.https("wallbox").get("/v1/control")))
            assert control["limits"][0]["limited"]
        assert (await command)["revision"] == revision
        assert device.take(LIMIT)["power_w"] == power_w
        assert "number" in device.ack("wallbox", "p", revision)

    log = (await ask(hub, gateway, "GET", "/v1/log"))[1]["records"]
    await eventually(lambda: len(seen) >= len(log))
    assert seen[: len(log)] == log
    for event in "PROFILE_RECEIVED", "LIMIT_CHANGED":
        assert [each["power_w"] for each in log if each["event"] == event] == [6000, 5000, 4200]
