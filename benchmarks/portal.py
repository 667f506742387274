"""The portal's pages with a thousand records in the log and with a million.

Both gateways run at once and are asked in turn. A number as the argument replaces the million.
"""

import re
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import httpx

from benchmarks.large_log import DEVICES, USER, fill
from tests.support.gateway import ProcessGateway

PAGES = ("/", "/portal/log", "/portal/history?view=month")
ROUNDS = 100


def household(stack: ExitStack, home: Path, records: int) -> httpx.Client:
    gateway = ProcessGateway(home)
    fill(gateway.folder, records)
    stack.enter_context(gateway)
    gateway.add_user(USER)
    for cls_id in DEVICES:
        gateway.add_device(cls_id, operator=USER)
    gateway.order("now")
    return gateway.https(USER, password="secret")


def milliseconds(client: httpx.Client, path: str) -> float:
    start = time.perf_counter()
    client.get(path).raise_for_status()
    return 1000 * (time.perf_counter() - start)


def kilobytes(client: httpx.Client, path: str) -> float:
    """With its style sheet, script and icon."""
    page = client.get(path)
    files = set(re.findall(r'"(/portal/[\w.]+\?v=\w+)"', page.text))
    return sum(len(each.content) for each in (page, *map(client.get, files))) / 1000


def main(many: int) -> None:
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        large = household(stack, Path(scratch, "large"), many)
        small = household(stack, Path(scratch, "small"), 1000)
        print(f"{'records':34}{1000:>10,}{many:>12,}{'ratio':>8}{'weight':>10}")

        def row(name: str, path: str, rounds: int) -> None:
            pairs = [(milliseconds(small, path), milliseconds(large, path)) for _ in range(rounds)]
            few_ms, many_ms = map(statistics.median, zip(*pairs, strict=True))
            weight = kilobytes(large, path)
            print(
                f"{name:34}{few_ms:7.1f} ms{many_ms:9.1f} ms{many_ms / few_ms:8.2f}{weight:7.0f} kB"
            )

        row("/, first after a start", "/", 1)
        for path in PAGES:
            row(path, path, ROUNDS)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
