"""A log of a million records against one of a thousand, and a long curve against a short one."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.large_log import DEVICES, fill
from benchmarks.rig import Commander, resident_mb
from tests.support.gateway import ProcessGateway

SMALL = 1000
# What `smgw verify` is timed on. It holds the whole file in memory.
VERIFIED = 250_000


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


def export(gateway: ProcessGateway, records: int, what: str, **query: object) -> Path:
    before = resident_mb(gateway.process.pid, peak=True)

    def download() -> None:
        with (
            gateway.wan.stream("GET", "/v1/evidence", params=query, timeout=None) as answer,
            path.open("wb") as file,
        ):
            file.writelines(answer.raise_for_status().iter_bytes())

    path = gateway.home / "evidence.p7m"
    rate, grown = records / timed(download), resident_mb(gateway.process.pid, peak=True) - before
    print(f"{'export, ' + what:42}{rate:9,.0f} records/s; peak memory +{grown:.1f} MB")
    return path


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

            export(large, records, "whole log")
            export(large, records // len(DEVICES), "one device of four", cls_id=DEVICES[0])
            count = min(records, VERIFIED)
            file = export(large, count, f"the last {count:,}", after=records - count)
            verify = [sys.executable, "-m", "smgw", "verify", file, "--trust", large.evidence_crt]
            seconds = timed(lambda: subprocess.run(verify, check=True, capture_output=True))
            print(f"{'smgw verify of these':42}{count / seconds:9,.0f} records/s")


if __name__ == "__main__":
    main()
