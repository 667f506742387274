"""From the GWA's PUT until the device holds the notice, beside a Mosquitto relay.

Both run over mutual TLS with QoS 1 to the same paho subscriber. The gateway also commits its
evidence, so one bare SQLite commit on the same disk is timed too. A bare gateway shows how much of
the time is the libraries'. The four take turns.
"""

import getpass
import http.client
import multiprocessing
import os
import socket
import statistics
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from benchmarks.bare_gateway import open_database, serve
from benchmarks.rig import Commander, arrivals, child, percentile, time_put
from tests.support.gateway import ProcessGateway
from tests.support.mqtt_client import MqttClient
from tests.support.ports import spare_port
from tests.support.tls import party, stdlib_client
from tests.support.waiting import wait_for

ROUNDS, IN_A_ROW = 10, 50
# A write-ahead log syncs more slowly while it grows to its 1,000 pages.
WARM_UP = 1000
# Back to back, a command shares its commit with the records of the last one's delivery.
PAUSES_S = (0.02, 0)


def mosquitto_relay(stack: ExitStack, home: Path) -> Callable[[], float]:
    server, client = party(home, "broker"), party(home, "client")
    port = spare_port()
    (home / "mosquitto.conf").write_text(
        f"user {getpass.getuser()}\nset_tcp_nodelay true\nlistener {port} 127.0.0.1\n"
        f"cafile {client.certificate}\ncertfile {server.certificate}\nkeyfile {server.key}\n"
        "require_certificate true\nuse_identity_as_username true\n"
    )
    os.environ["PATH"] += ":/usr/sbin"
    stack.enter_context(child("mosquitto", "-c", home / "mosquitto.conf"))

    def is_listening() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    wait_for(is_listening)
    context = stdlib_client(server.certificate, client)
    subscriber, publisher = (
        stack.enter_context(closing(MqttClient(port, context))) for _ in range(2)
    )
    subscriber.subscribe("notice")
    arrived = arrivals(subscriber)
    # Without its own thread paho writes at once, as the GWA's client does.
    publisher.paho.loop_stop()

    def relay() -> float:
        start = time.perf_counter()
        publisher.paho.publish("notice", bytes(500), qos=1)
        seconds = arrived.get(timeout=10) - start
        publisher.paho.loop(timeout=1)
        return seconds

    return relay


def bare_gateway(stack: ExitStack, home: Path, profile: dict[str, object]) -> Callable[[], float]:
    server, client = party(home, "bare server"), party(home, "bare client")
    ports, theirs = multiprocessing.Pipe()
    given = (home, server.certificate, server.key, client.certificate, theirs)
    (process := multiprocessing.get_context("spawn").Process(target=serve, args=given)).start()
    stack.callback(process.terminate)
    theirs.close()
    (https_port, mqtt_port), context = ports.recv(), stdlib_client(server.certificate, client)
    subscriber = stack.enter_context(closing(MqttClient(mqtt_port, context)))
    subscriber.subscribe("notice")
    https = http.client.HTTPSConnection("127.0.0.1", https_port, context=context)
    return partial(time_put, https, "bare", profile, arrivals(subscriber))


def bare_commit(stack: ExitStack, home: Path) -> Callable[[], float]:
    db = stack.enter_context(closing(open_database(home / "bare.db")))

    def commit() -> float:
        start = time.perf_counter()
        db.execute("INSERT INTO t VALUES (?)", (os.urandom(500),))
        return time.perf_counter() - start

    return commit


def compare(runners: dict[str, Callable[[], float]], pause_s: float) -> None:
    samples: dict[str, list[float]] = {name: [] for name in runners}
    for name in [*runners] * ROUNDS:
        for _ in range(IN_A_ROW):
            samples[name].append(1000 * runners[name]())
            time.sleep(pause_s)
    print(f"{1000 * pause_s:.0f} ms apart")
    for name, times in samples.items():
        median, p99 = statistics.median(times), percentile(times, 99)
        print(f"  {name:24}median {median:6.2f} ms   p99 {p99:6.2f} ms")
    ours, bare, commit, peer = map(statistics.median, samples.values())
    print(
        f"  less one commit, smgw takes {(ours - commit) / peer:.1f} times Mosquitto's"
        f" and a bare gateway {(bare - commit) / peer:.1f} times"
    )


def main() -> None:
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        gateway = stack.enter_context(ProcessGateway(home))
        gateway.add_device()
        runners = {
            "smgw, PUT to notice": Commander(gateway).command,
            "bare gateway": bare_gateway(stack, home, gateway.profile()),
            "bare SQLite commit": bare_commit(stack, home),
            "Mosquitto relay": mosquitto_relay(stack, home),
        }
        for run in [*runners.values()] * WARM_UP:
            run()
        for pause_s in PAUSES_S:
            compare(runners, pause_s)


if __name__ == "__main__":
    main()
