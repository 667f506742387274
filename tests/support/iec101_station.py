"""A controlled station built on hat-drivers, a serial cable to it, and tshark's view of it."""

import asyncio
import contextlib
import datetime
import os
import subprocess
import time
import tty
from typing import NamedTuple

from hat.drivers import iec101
from hat.drivers.iec60870 import link


class Addresses(NamedTuple):
    direction: str
    common: int
    set_point: int
    echo: int


# Worked out from the operators' documents, not from our point lists.
LISTS = {
    "eisman-2016": Addresses("PRODUCTION", 1, 65978, 65958),
    "eisman-pre-2016": Addresses("PRODUCTION", 1, 23655, 3102),
    "meissen-ev": Addresses("CONSUMPTION", 10, 10682642, 14352658),
}


class Cable:
    """Two ptys joined end to end. `frames` is what the gateway's end wrote, with the time."""

    def __init__(self):
        self._ptys = [os.openpty(), os.openpty()]
        for master, slave in self._ptys:
            tty.setraw(slave)
            os.set_blocking(master, False)
        self.gateway_end, self.plant_end = (os.ttyname(slave) for _, slave in self._ptys)
        self.frames = []
        (self._gateway, _), (self._plant, _) = self._ptys
        asyncio.get_running_loop().add_reader(self._gateway, self._from_gateway)
        asyncio.get_running_loop().add_reader(self._plant, self._from_plant)

    def noise(self, data):
        os.write(self._gateway, data)

    def close(self):
        for master, slave in self._ptys:
            asyncio.get_running_loop().remove_reader(master)
            os.close(master)
            os.close(slave)

    def _from_gateway(self):
        with contextlib.suppress(BlockingIOError):
            data = os.read(self._gateway, 4096)
            self.frames.append((time.monotonic(), data))
            os.write(self._plant, data)

    def _from_plant(self):
        with contextlib.suppress(BlockingIOError):
            os.write(self._gateway, os.read(self._plant, 4096))


class HatStation:
    """Confirms every command, and echoes those in `echoes` (its address to the echo's)."""

    def __init__(self, addresses, link_address=1):
        self.addresses, self.link_address = addresses, link_address
        self.echoes = {addresses.set_point: addresses.echo}
        self.messages = []
        self.negative = self.mute = False

    def commands(self, ioa):
        messages = (each for each in self.messages if isinstance(each, iec101.CommandMsg))
        return [each.command.value.value for each in messages if each.io_address == ioa]

    @property
    def set_points(self):
        return self.commands(self.addresses.set_point)

    async def serve(self, slave):
        self._connection = iec101.Connection(
            await slave.open_connection(self.link_address),
            iec101.CauseSize.TWO,
            iec101.AsduAddressSize.TWO,
            iec101.IoAddressSize.THREE,
        )
        while True:
            for message in await self._connection.receive():
                self.messages.append(message)
                if not self.mute:
                    await self._answer(message)

    async def report(self, ioa, data):
        now = iec101.time_from_datetime(datetime.datetime.now(datetime.UTC))
        cause = iec101.DataResCause.SPONTANEOUS
        message = iec101.DataMsg(False, 0, self.addresses.common, ioa, data, now, cause)
        await self._connection.send([message])

    async def measure(self, ioa, value, invalid=False):
        quality = iec101.MeasurementQuality(invalid, False, False, False, False)
        await self.report(ioa, iec101.FloatingData(iec101.FloatingValue(value), quality))

    async def _answer(self, message):
        is_clock = isinstance(message, iec101.ClockSyncMsg)
        causes = iec101.ClockSyncResCause if is_clock else iec101.CommandResCause
        negative = self.negative and isinstance(message, iec101.CommandMsg)
        confirmation = message._replace(
            cause=causes.ACTIVATION_CONFIRMATION, is_negative_confirm=negative
        )
        await self._connection.send([confirmation])
        if negative or not (echo := self.echoes.get(getattr(message, "io_address", None))):
            return
        value, good = message.command.value, iec101.IndicationQuality(False, False, False, False)
        if isinstance(message.command, iec101.FloatingCommand):
            await self.measure(echo, value.value)
        elif isinstance(message.command, iec101.DoubleCommand):
            await self.report(echo, iec101.DoubleData(value, good))
        else:
            await self.report(echo, iec101.SingleData(value, good))


@contextlib.asynccontextmanager
async def powered(cable, *stations):
    slave = await link.create_slave_link(cable.plant_end, link.AddressSize.ONE)
    for station in stations:
        slave.async_group.spawn(station.serve, slave)
    try:
        yield
    finally:
        await slave.async_close()


def dissect(cable, folder, *fields):
    """tshark's fields for each frame from the gateway. Fails if it finds fault with one."""
    dump, capture = folder / "frames.txt", folder / "frames.pcap"
    dump.write_text("".join(f"0000 {data.hex(' ')}\n" for _, data in cable.frames))
    subprocess.run(["text2pcap", "-q", "-T", "2404,2405", dump, capture], check=True)
    sizes = {"linkaddr_len": 1, "cot_len": 2, "asdu_addr_len": 2, "asdu_ioa_len": 3}
    command = ["tshark", "-n", "-r", capture, "-d", "tcp.port==2404,iec60870_101", "-T", "fields"]
    command += [f"-oiec60870_101.{name}:{size} octet" for name, size in sizes.items()]
    checks = ("_ws.expert.message", "_ws.malformed", "iec60870_101.stopchar")
    command += [f"-e{field}" for field in (*checks, *fields)]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    rows = [line.split("\t") for line in output.splitlines()]
    assert len(rows) == len(cable.frames)
    assert all(not row[0] and not row[1] and row[2].startswith("0x16") for row in rows), output
    return [tuple(row[len(checks) :]) for row in rows]
