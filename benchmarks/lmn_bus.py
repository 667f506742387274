"""What 8 meters on one wired bus cost the gateway: processor time, and delay to a command.

Each meter has all 26 registers, is read once a second, and signs two readings a second.
"""

import argparse
import contextlib
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.rig import Commander, child
from tests.support.gateway import ProcessGateway, ok
from tests.support.waiting import wait_for

METER_IDS = [f"1EMH00{10000000 + number}" for number in range(8)]
KEY = "00" * 16
# Short phases that take turns, so that other work on the machine hits both alike.
ROUNDS = 6


def cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


class Measurements:
    def __init__(self, gateway: ProcessGateway, seconds: float) -> None:
        self._gateway, self._seconds = gateway, seconds
        self._commander = Commander(gateway)

    def load(self) -> float:
        """The share of one core that the gateway takes while nobody talks to it."""
        before, start = cpu_seconds(self._gateway.process.pid), time.monotonic()
        time.sleep(self._seconds)
        return (cpu_seconds(self._gateway.process.pid) - before) / (time.monotonic() - start)

    def delays(self) -> Iterator[float]:
        """From the PUT to the notice. The commands are spread over all phases of the polling."""
        end = time.monotonic() + self._seconds
        while time.monotonic() < end:
            yield self._commander.command()
            time.sleep(0.023)


@contextlib.contextmanager
def meters_set_up(gateway: ProcessGateway) -> Iterator[None]:
    paths = [f"/v1/meters/{meter_id}" for meter_id in METER_IDS]
    for path in paths:
        ok(gateway.wan.put(path, json={"interface": "LMN", "port": "bus", "key": KEY}))
    wait_for(lambda: all(ok(gateway.wan.get(path))["values"] for path in paths))
    yield
    if faults := gateway.log("METER_FAULT"):
        sys.exit(f"the bus did not run cleanly: {faults[0]['reason']}")
    for path in paths:
        ok(gateway.wan.delete(path))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=2, help="for each of the 24 measurements")
    seconds = parser.parse_args().seconds
    loads: dict[int, list[float]] = {0: [], len(METER_IDS): []}
    delays: dict[int, list[float]] = {0: [], len(METER_IDS): []}
    with contextlib.ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        ends = home / "gateway-end", home / "meter-end"
        stack.enter_context(child("socat", *(f"pty,raw,echo=0,link={end}" for end in ends)))
        wait_for(lambda: all(end.exists() for end in ends))
        options = f"meter emulate --interface lmn --variant four-quadrant-grid --key {KEY}".split()
        options += ["--port", str(ends[1]), *(f"--meter-id={each}" for each in METER_IDS)]
        stack.enter_context(child(sys.executable, "-m", "smgw", *options))
        gateway = stack.enter_context(ProcessGateway(home, serial={"bus": ends[0]}))
        gateway.add_device()
        measure = Measurements(gateway, seconds)
        for meters in [*loads] * ROUNDS:
            with meters_set_up(gateway) if meters else contextlib.nullcontext():
                loads[meters].append(measure.load())
                delays[meters] += measure.delays()
    print(f"{'meters':<8}{'of one core':>12}{'command to device':>20}{'of idle':>10}")
    for meters in loads:
        median = statistics.median(delays[meters])
        load, ratio = statistics.mean(loads[meters]), median / statistics.median(delays[0])
        print(f"{meters:<8}{load:>12.1%}{1000 * median:>17.2f} ms{ratio:>9.2f}×")


if __name__ == "__main__":
    main()
