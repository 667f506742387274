"""What the gateway's benchmarks share: timing a command, and reading a process's counters."""

import http.client
import json
import queue
import statistics
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from tests.support.gateway import ProcessGateway
from tests.support.mqtt_client import MqttClient
from tests.support.tls import stdlib_client


def arrivals(client: MqttClient) -> "queue.SimpleQueue[float]":
    """When each message reaches the subscriber's callback."""
    times: queue.SimpleQueue[float] = queue.SimpleQueue()
    client.paho.on_message = lambda *_: times.put(time.perf_counter())
    return times


def time_put(
    https: http.client.HTTPSConnection,
    profile_id: str,
    profile: dict[str, object],
    arrived: "queue.SimpleQueue[float]",
) -> float:
    body = json.dumps(profile).encode()
    start = time.perf_counter()
    https.request("PUT", f"/v1/profiles/{profile_id}", body)
    seconds = arrived.get(timeout=60) - start
    with https.getresponse() as response:
        assert response.status < 300, response.read()
        response.read()
    return seconds


class Commander:
    """The GWA on an open connection, and one device that is subscribed to its notices."""

    def __init__(
        self, gateway: ProcessGateway, cls_id: str = "wallbox", like: "Commander | None" = None
    ) -> None:
        """With `like`, the GWA uses that one's connection."""
        self._gateway, self._cls_id, self._count = gateway, cls_id, 0
        context = stdlib_client(gateway.tls_pem, gateway.gwa)
        own = http.client.HTTPSConnection("127.0.0.1", gateway.wan_port, context=context)
        self._https: http.client.HTTPSConnection = like._https if like else own
        self._arrivals = arrivals(gateway.mqtt(cls_id, f"cls/{cls_id}/notice"))

    def command(self, profile: dict[str, object] | None = None) -> float:
        """Seconds from the PUT until the device holds the notice."""
        self._count += 1
        profile = profile or self._gateway.profile(4200 + self._count, cls_id=self._cls_id)
        profile_id = f"{self._cls_id}-{profile['use_case']}"
        return time_put(self._https, profile_id, profile, self._arrivals)


def curl(gateway: ProcessGateway, path: str) -> list[str | Path]:
    """The command by which the GWA fetches it."""
    login = ["--cert", gateway.gwa.certificate, "--key", gateway.gwa.key]
    url = f"https://127.0.0.1:{gateway.wan_port}{path}"
    return ["curl", "-sSf", "--cacert", gateway.tls_pem, *login, url]


def proc_field(pid: int, file: str, name: str) -> int:
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))


def resident_mb(pid: int, *, peak: bool = False) -> float:
    return proc_field(pid, "status", "VmHWM" if peak else "VmRSS") * 1024 / 1e6


def percentile(samples: Sequence[float], percent: int) -> float:
    return statistics.quantiles(samples, n=100)[percent - 1]


@contextmanager
def child(*command: object) -> Iterator[None]:
    with subprocess.Popen(list(map(str, command)), stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()
