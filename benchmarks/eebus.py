"""From the GWA's PUT until the limit has arrived at a device: over EEBUS, and over MQTT beside it.

One `smgw run` serves both. The clock stops when the device has decrypted and parsed the message,
so it includes the commit to disk before it and a little more than the write on the wire.
"""

import asyncio
import statistics
import tempfile
import time
from pathlib import Path

from han.links.eebus.spine.datagram import Command, Result
from han.links.eebus.usecases.plant import Plant
from smgw.eebus_node import simulated_system
from tests.support.gateway import ProcessGateway, ok

COMMANDS = 500
WARM_UP = 20


class TimedPlant(Plant):
    def __init__(self, arrivals: asyncio.Queue[float]) -> None:
        super().__init__(asyncio.get_running_loop())
        self._arrivals = arrivals

    def write_limits(self, command: Command) -> Result:
        self._arrivals.put_nowait(time.perf_counter())
        return super().write_limits(command)


async def measure(gateway: ProcessGateway, cls_id: str, arrivals: asyncio.Queue[float]) -> str:
    def put(number: int) -> float:
        profile = gateway.profile(1000 + number, cls_id=cls_id)
        start = time.perf_counter()
        ok(gateway.wan.put(f"/v1/profiles/{cls_id}", json=profile))
        return start

    delays_ms = []
    for number in range(WARM_UP + COMMANDS):
        start = await asyncio.to_thread(put, number)
        delays_ms.append((await arrivals.get() - start) * 1000)
        # Each command finds the gateway at rest, as it would in the field.
        await asyncio.sleep(0.01)
    del delays_ms[:WARM_UP]
    p99 = statistics.quantiles(delays_ms, n=100)[-1]
    return f"{statistics.median(delays_ms):>12.1f}{p99:>12.1f}{max(delays_ms):>12.1f}"


async def over_eebus(gateway: ProcessGateway) -> str:
    arrivals: asyncio.Queue[float] = asyncio.Queue()
    gateway_ski = bytes.fromhex(ok(gateway.wan.get("/v1/status"))["eebus"]["ski"])
    async with simulated_system(gateway_ski, plant=TimedPlant(arrivals)) as device:
        link = {"ski": device.node.info.ski.hex(), "address": f"127.0.0.1:{device.node.port}"}
        ok(gateway.wan.put("/v1/devices/pump", json={"link": {"eebus": link}}))
        # The release of each direction, with which every connection begins.
        for _direction in range(2):
            await arrivals.get()
        return await measure(gateway, "pump", arrivals)


async def over_mqtt(gateway: ProcessGateway) -> str:
    arrivals: asyncio.Queue[float] = asyncio.Queue()
    loop = asyncio.get_running_loop()
    gateway.add_device("wallbox")
    device = gateway.mqtt("wallbox")
    device.paho.on_message = lambda *_: loop.call_soon_threadsafe(
        arrivals.put_nowait, time.perf_counter()
    )
    device.subscribe("cls/wallbox/limit/consumption")
    # The retained limit.
    await arrivals.get()
    return await measure(gateway, "wallbox", arrivals)


def main() -> None:
    with tempfile.TemporaryDirectory() as home, ProcessGateway(Path(home)) as gateway:
        print(f"{'PUT to device':<16}{'median, ms':>12}{'p99, ms':>12}{'worst, ms':>12}")
        for name, way in ("EEBUS", over_eebus), ("MQTT", over_mqtt):
            print(f"{name:<16}{asyncio.run(way(gateway))}")


if __name__ == "__main__":
    main()
