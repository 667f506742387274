"""Memory, disk writes and delay with 64 devices, 8 wired meters and an export that never ends."""

import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from benchmarks.large_log import fill
from benchmarks.rig import Commander, child, curl, percentile, resident_mb
from tests.support.gateway import ProcessGateway, ok
from tests.support.waiting import wait_for

DEVICES, COMMANDS, QUIET_S = 64, 1500, 180
METERS = [f"1EMH00{10000000 + number}" for number in range(8)]
KEY = "00" * 16


def count_writes(gateway: ProcessGateway) -> int:
    """Seconds in which any file of the gateway's folder changed."""

    def changed_at() -> list[int]:
        return [path.stat().st_mtime_ns for path in sorted(gateway.folder.root.rglob("*"))]

    writes, before = 0, changed_at()
    for _ in range(QUIET_S):
        time.sleep(1)
        writes += (now := changed_at()) != before
        before = now
    return writes


def main() -> None:
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        ends = home / "gateway-end", home / "meter-end"
        stack.enter_context(child("socat", *(f"pty,raw,echo=0,link={end}" for end in ends)))
        wait_for(lambda: all(end.exists() for end in ends))
        emulate = ["meter", "emulate", "--interface", "lmn", "--key", KEY, "--port", ends[1]]
        stack.enter_context(
            child(
                sys.executable, "-m", "smgw", *emulate, *(f"--meter-id={each}" for each in METERS)
            )
        )
        gateway = ProcessGateway(home, serial={"bus": ends[0]})
        fill(gateway.folder, 50_000)
        pid = stack.enter_context(gateway).process.pid
        print(f"idle: {resident_mb(pid):.1f} MB")

        gateway.add_user("anna")
        for meter_id in METERS:
            meter = {"interface": "LMN", "port": "bus", "key": KEY, "operator": "anna"}
            ok(gateway.wan.put(f"/v1/meters/{meter_id}", json=meter))
        wait_for(
            lambda: all(each["values"] for each in ok(gateway.wan.get("/v1/meters"))["meters"])
        )
        writes = count_writes(gateway)
        print(f"reading 8 meters: {resident_mb(pid):.1f} MB, {writes} disk writes in {QUIET_S} s")

        commanders = []
        for number in range(DEVICES):
            gateway.add_device(f"device-{number}", meter_id=METERS[number % len(METERS)])
            commanders.append(
                Commander(gateway, f"device-{number}", like=commanders[0] if commanders else None)
            )
        exports = curl(gateway, "/v1/evidence?after=[0-999]")
        with subprocess.Popen(exports, stdout=subprocess.DEVNULL) as exporting:
            delays = []
            for number in range(COMMANDS):
                delays.append(1000 * commanders[number % DEVICES].command())
                time.sleep(0.02)
            assert exporting.poll() is None, "the export has ended"
            exporting.terminate()
        print(
            f"{DEVICES} devices, 8 meters, an export: {resident_mb(pid, peak=True):.1f} MB at most;"
            f" PUT to notice {statistics.median(delays):.1f} ms,"
            f" p99 {percentile(delays, 99):.1f} ms"
        )


if __name__ == "__main__":
    main()
