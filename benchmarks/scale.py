"""A log of a million records against one of a thousand, and a long curve against a short one."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from google.protobuf.json_format import MessageToJson

from audit.leaf import SALT_SIZE
from audit.schema.record_pb2 import Record
from benchmarks.large_log import DEVICES, fill
from benchmarks.rig import Commander, curl, resident_mb
from smgw.store.database import connect
from tests.support.gateway import ProcessGateway

SMALL = 1000


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def compare(what: str, runs: int, small: Callable[[], float], large: Callable[[], float]) -> None:
    pairs = [(small(), large()) for _ in range(runs)]
    a, b = (1000 * statistics.median(times) for times in zip(*pairs, strict=True))
    print(f"{what:42}{a:9.2f} ms{b:10.2f} ms{b / a:7.2f}×")


def start_time(gateway: ProcessGateway) -> float:
    gateway.stop()
    return timed(gateway.start)


def export(gateway: ProcessGateway, records: int, what: str, query: str = "") -> Path:
    before, path = resident_mb(gateway.process.pid, peak=True), gateway.home / "evidence.p7m"
    command = [*curl(gateway, f"/v1/evidence?{query}"), "-o", path]
    rate = records / timed(lambda: subprocess.run(command, check=True))
    grown = resident_mb(gateway.process.pid, peak=True) - before
    print(f"{'export, ' + what:42}{rate:9,.0f} records/s; peak memory +{grown:.1f} MB")
    return path


def verify(gateway: ProcessGateway, records: int, file: Path) -> None:
    command = [sys.executable, "-m", "smgw", "verify", file, "--trust", gateway.evidence_crt]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    print(
        f"{'smgw verify of these':42}{records / (time.perf_counter() - start):9,.0f} records/s;"
        f" {usage.ru_maxrss * 1024 / 1e6:,.0f} MB for a file of {file.stat().st_size / 1e6:,.0f} MB"
    )


def protobufs_own_json(gateway: ProcessGateway) -> None:
    """A peer, and a yardstick for how fast the machine is just now."""
    with closing(connect(gateway.folder.database, read_only=True)) as db:
        rows = db.execute("SELECT sealed FROM records LIMIT 10000").fetchall()
    wires = [sealed[SALT_SIZE:] for (sealed,) in rows]
    seconds = timed(lambda: [MessageToJson(Record.FromString(each), indent=None) for each in wires])
    print(f"{'protobuf alone, parsing and MessageToJson':42}{len(wires) / seconds:9,.0f} records/s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=1_000_000)
    records = parser.parse_args().records
    with tempfile.TemporaryDirectory() as home:
        small, large = gateways = [ProcessGateway(Path(home) / name) for name in ("small", "large")]
        fill(small.folder, SMALL)
        fill(large.folder, records)
        print(f"{records:,} records take {large.folder.database.stat().st_size / 1e6:.0f} MB")
        with small, large:
            print(f"{'':42}{SMALL:12,}{records:13,}")
            compare("start", 5, *(partial(start_time, each) for each in gateways))
            query = {"cls_id": DEVICES[1], "limit": 200, "from": small.at(-650 * 86400)}
            queries = (partial(timed, partial(each.log, **query)) for each in gateways)
            compare("200 records of one device, by time", 50, *queries)
            for gateway in gateways:
                gateway.add_device("new")
            commanders = [Commander(each, "new") for each in gateways]
            compare("append, PUT to notice", 300, *(each.command for each in commanders))

            def curve(points: int) -> float:
                steps = [(900 * number, number) for number in range(points)]
                return commanders[0].command(
                    small.profile(steps, end=None, cls_id="new", use_case="POWER_CURVE")
                )

            compare(
                "a curve of 4,000 and of 40,000 points",
                5,
                partial(curve, 4000),
                partial(curve, 40_000),
            )

            protobufs_own_json(large)
            export(large, records // len(DEVICES), "one device of four", f"cls_id={DEVICES[0]}")
            verify(large, records, export(large, records, "whole log"))
            protobufs_own_json(large)


if __name__ == "__main__":
    main()
