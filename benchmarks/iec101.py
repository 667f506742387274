"""From the start of a profile's PUT until its set point is on the line, beside the polling cycle.

The stations are hat-drivers' on a pty, so no time is spent on a wire. The peer is hat-drivers'
own controlling station, from its `send` to the line: without HTTPS, validation or a disk.
"""

import itertools
import random
import statistics
import tempfile
import time
from pathlib import Path

from hat.drivers.iec60870 import link

from han.links.iec101.asdu import Asdu, Cause, Codec, Item, Type
from han.links.iec101.ft12 import Request
from han.links.iec101.primary import POLL_INTERVAL_S
from profiles.schema.link_pb2 import Iec101Line
from tests.support.field import Field
from tests.support.gateway import ProcessGateway, ok
from tests.support.iec101_station import LISTS, Cable, HatStation, powered
from tests.support.waiting import wait_for

ROUNDS = 50
ADDRESSES = LISTS["meissen-ev"]


def equip(field, stations):
    cable = field.call(Cable)
    field.stack.callback(cable.close)
    field.enter(powered(cable, *(HatStation(ADDRESSES, n + 1) for n in range(stations))))
    return cable


def measure(cable, send):
    """Seconds until each set point is on the line, and between two class 2 polls of station 1."""

    def set_points():
        frames = cable.frames[seen:]
        return [at for at, data in frames if data[6:7] == bytes([Type.SET_POINT])]

    dice, delays = random.Random(0), []
    cable.frames.clear()
    for percent in range(ROUNDS):
        time.sleep(dice.uniform(0.3, 0.4))
        seen, started = len(cable.frames), time.monotonic()
        send(percent)
        delays.append(wait_for(set_points)[0] - started)
    polls = [at for at, data in cable.frames if (data[1] & 0x0F, data[2]) == (Request.CLASS_2, 1)]
    return delays, [after - before for before, after in itertools.pairwise(polls)]


def ours(stations, silent=0):
    with Field() as field, tempfile.TemporaryDirectory() as home:
        cable = equip(field, stations)
        with ProcessGateway(Path(home), serial={"line": cable.gateway_end}) as gateway:
            for address in range(1, stations + silent + 1):
                settings = {"port": "line", "point_list": "meissen-ev", "link_address": address}
                device = {"link": {"iec101": settings}, "rated_power_w": 100_000}
                ok(gateway.wan.put(f"/v1/devices/d{address}", json=device))
            gateway.wait_for("LIMIT_ACCEPTED", stations)
            return measure(cable, lambda percent: gateway.order("p", percent * 1000, cls_id="d1"))


def peer():
    codec = Codec(Iec101Line())
    with Field() as field:
        cable = equip(field, 1)
        master = field.call(link.create_master_link, cable.gateway_end, link.AddressSize.ONE)
        field.stack.push_async_callback(master.async_close)
        connection = field.call(
            master.open_connection, 1, poll_class1_delay=None, poll_class2_delay=POLL_INTERVAL_S
        )

        def send(percent):
            item = Item(ADDRESSES.set_point, percent)
            asdu = Asdu(Type.SET_POINT, Cause.ACTIVATION, ADDRESSES.common, (item,))
            field.call(connection.send, codec.encode(asdu))

        return measure(cable, send)


def main():
    print(f"{'ms':34}{'to the line: median':>20}{'worst':>8}{'cycle: median':>16}{'longest':>9}")
    for name, run in (
        ("smgw, 1 station", lambda: ours(1)),
        ("smgw, 8 stations", lambda: ours(8)),
        ("smgw, 7 stations and 1 silent", lambda: ours(7, silent=1)),
        ("hat-drivers' send, 1 station", peer),
    ):
        delays, cycles = ([1000 * each for each in seconds] for seconds in run())
        print(
            f"{name:34}{statistics.median(delays):20.1f}{max(delays):8.1f}"
            f"{statistics.median(cycles):16.1f}{max(cycles):9.1f}"
        )


if __name__ == "__main__":
    main()
