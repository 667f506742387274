"""A disk that is really full, and one that fails at random."""

import os
import random
import resource
import sqlite3
import subprocess
from contextlib import suppress

import pytest

from smgw.store import writer
from tests.support.gateway import ProcessGateway, ok
from tests.support.waiting import wait_for

LIMIT = "cls/wallbox/limit/consumption"


def try_order(gateway, profile_id, *arguments, **fields):
    return gateway.wan.put(f"/v1/profiles/{profile_id}", json=gateway.profile(*arguments, **fields))


def test_a_full_disk(tmp_path):
    if subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode:
        pytest.skip("a small disk of its own needs a mount namespace")
    gateway = ProcessGateway(tmp_path)
    data = gateway.folder.data
    data.rename(tmp_path / "data")
    data.mkdir()
    script = 'mount -t tmpfs -o size=24m none "$1" && cp "$2"/* "$1" && shift 2 && exec "$@"'
    gateway.prefix = ["unshare", "-rm", "sh", "-c", script, "sh", data, tmp_path / "data"]
    with gateway:
        gateway.add_device()
        filler = f"/proc/{gateway.process.pid}/root{data}/filler"
        with open(filler, "wb", buffering=0) as file, suppress(OSError):  # noqa: PTH123
            while True:
                file.write(bytes(4096))
        bulky = {"extra": {str(number): "x" * 1000 for number in range(64)}}
        taken = 0
        while (response := try_order(gateway, "p", taken, **bulky)).is_success:
            taken += 1
        assert taken > 20, "the reserve keeps commands recordable for a while"
        assert response.status_code == 503 and "full" in response.json()["detail"]
        assert gateway.mqtt("wallbox", LIMIT).take(LIMIT)["power_w"] == taken - 1
        assert ok(gateway.wan.get("/v1/status"))["warnings"]
        os.unlink(filler)  # noqa: PTH108
        assert gateway.order("p", 4200)["revision"] == taken + 1
        assert gateway.verified().complete


def test_write_errors_from_the_kernel(process):
    process.add_device()
    pid, unlimited = process.process.pid, resource.RLIM_INFINITY
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (4096, unlimited))
    assert try_order(process, "p").status_code == 503
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    assert process.order("p")["revision"] == 1
    assert process.check().exit_code == 0


class FailingDisk:
    """Fails the writer's statements, after any number of them, COMMIT included."""

    def __init__(self, gateway):
        appender = gateway.core.store._writer.appender
        self._db, appender._db = appender._db, self
        self.fails = lambda: False

    def execute(self, statement, *parameters):
        if statement != "ROLLBACK" and self.fails():
            error = sqlite3.OperationalError("disk I/O error")
            error.sqlite_errorcode = sqlite3.SQLITE_IOERR
            raise error
        return self._db.execute(statement, *parameters)

    def __getattr__(self, name):
        return getattr(self._db, name)


def test_schedules_change_on_time_while_nothing_can_be_written(gateway):
    gateway.add_device()
    gateway.order("p", [(0, 4200), (10, 3000)])
    device = gateway.mqtt("wallbox", LIMIT)
    assert device.take(LIMIT)["power_w"] == 4200
    disk = FailingDisk(gateway)
    disk.fails = lambda: True
    refused = try_order(gateway, "q", 1)
    assert refused.status_code == 503 and refused.headers["Retry-After"]
    gateway.advance(10)
    due = gateway.at()
    assert device.take(LIMIT)["power_w"] == 3000
    gateway.advance(10)
    disk.fails = lambda: False
    late = gateway.wait_for("LIMIT_CHANGED", 2)[-1]
    assert (late["power_w"], late["late"], late["time"]) == (3000, True, due)
    assert gateway.wan.get("/v1/profiles/q").status_code == 404


def test_what_cannot_be_kept_for_later_becomes_a_gap(gateway, monkeypatch):
    monkeypatch.setattr(writer, "MAX_WAITING_RECORDS", 2)
    gateway.add_device(confirm_within_s=9999)
    gateway.order("p", [(second, second) for second in range(6)])
    disk = FailingDisk(gateway)
    disk.fails = lambda: True
    for _ in range(5):
        gateway.advance(1)
    disk.fails = lambda: False
    assert gateway.wait_for("LOG_GAP")[0]["count"] == 3
    assert any(record.count == 3 for record in gateway.restart().verified(cls_id="wallbox").records)


@pytest.mark.parametrize("seed", range(3))
def test_errors_at_random_statements(gateway, seed):
    chance, failures, expected = random.Random(seed), random.Random(-seed), []
    gateway.add_device()
    disk = FailingDisk(gateway)
    disk.fails = lambda: failures.random() < 0.08
    for watts in range(40):
        response = try_order(gateway, f"p{chance.randrange(3)}", watts)
        assert response.status_code in (200, 201, 503)
        expected += [watts] if response.is_success else []
    disk.fails = lambda: False
    assert 5 < len(expected) < 38
    wait_for(lambda: try_order(gateway, "later", start=1000).is_success)
    gateway.restart()
    assert [each["power_w"] for each in gateway.log("PROFILE_RECEIVED")][:-1] == expected
    assert [each["power_w"] for each in gateway.log("LIMIT_CHANGED")] == expected
    assert gateway.verified(cls_id="wallbox").complete and gateway.check().exit_code == 0
