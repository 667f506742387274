"""`smgw init`, `run` and `check`, as an operator meets them."""

import resource
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from smgw.config import load_config
from smgw.store.database import Damaged
from tests.support.gateway import ProcessGateway, ThreadGateway, ok, smgw
from tests.support.waiting import wait_for


@pytest.fixture
def fresh(tmp_path):
    return ThreadGateway(tmp_path, serial={"info.1": 'relative/"ttyÜ'})


def snapshot(root):
    return {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}


def test_init_keeps_secrets_to_the_owner_and_never_overwrites(fresh):
    before = snapshot(fresh.folder.root)
    secrets = [path for path, data in before.items() if b"PRIVATE KEY" in data]
    assert len(secrets) >= 7
    assert all(path.stat().st_mode & 0o077 == 0 for path in [*secrets, fresh.folder.database])
    assert load_config(fresh.folder).serial_ports["info.1"].endswith('/relative/"ttyÜ')
    again = smgw("init", fresh.folder.root, "--gwa-cert", fresh.gwa.certificate)
    assert again.exit_code == 1 and "already exists" in again.stderr
    assert snapshot(fresh.folder.root) == before
    assert fresh.check().exit_code == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--gwa-cert", "gwa-secp256r1.key"], "is a private key"),
        (["--serial", "/dev/ttyS0"], "is not NAME=PATH"),
        (["--host", "a b"], "neither an IP address nor a host name"),
        (["--han-port", "8883"], "port 8883 on 127.0.0.1 is already used by han.port"),
    ],
)
def test_init_with_bad_input_leaves_nothing_behind(fresh, monkeypatch, options, cause):
    monkeypatch.chdir(fresh.home)
    result = smgw("init", "new", "--gwa-cert", fresh.gwa.certificate, *options)
    assert result.exit_code != 0 and cause in result.stderr
    assert not (fresh.home / "new").exists()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("mqtt_port = 0", "mqtt_prot = 0", "han.mqtt_prot: unknown key; did you mean mqtt_port?"),
        ("mqtt_port = 0", 'mqtt_port = "8883"', "han.mqtt_port: must be a whole number"),
        ("mqtt_port = 0", "mqtt_port = 70000", "han.mqtt_port: must be from 0 to 65535"),
        ("#digest_md5 = false", "digest_md5 = 1", "han.digest_md5: must be true or false"),
        ("#digest_md5 = false", "colour = 1", "han.colour: unknown key; known are"),
        ('#log_level = "info"', 'log_level = "loud"', "log_level: must be one of"),
        ("[log]", "[logs]", "logs: unknown key; did you mean log?"),
        (
            '#consumer_address = "192.168.1.200"',
            'consumer_address = "1.2.3"',
            "neither an IP address",
        ),
        ("#silence_s = 86400", "silence_s = ", "Invalid value"),
    ],
)
def test_a_wrong_key_or_value_is_named_with_its_line(fresh, old, new, cause):
    lines = fresh.folder.config.read_text().splitlines()
    fresh.folder.config.write_text("\n".join(new if line == old else line for line in lines))
    result = fresh.check()
    assert result.exit_code == 1 and cause in result.stderr
    assert f"line {lines.index(old) + 1}" in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_configuration_as_windows_saves_it(fresh, encoding):
    clean = load_config(fresh.folder)
    fresh.folder.config.write_text(fresh.folder.config.read_text(), encoding, newline="\r\n")
    assert load_config(fresh.folder) == clean


def test_a_key_that_others_can_read_or_that_is_missing(fresh):
    key = fresh.folder.keys / "evidence.key"
    key.chmod(0o644)
    assert f"chmod 600 {key}" in fresh.check().stderr
    key.unlink()
    assert "evidence.key" in fresh.check().stderr


def test_run_refuses_a_second_run_and_stops_promptly_with_clients_connected(process):
    second = subprocess.run(
        [sys.executable, "-m", "smgw", "run", process.folder.root], capture_output=True, text=True
    )
    assert second.returncode == 1 and "already running" in second.stderr
    process.add_user("anna", "hunter2-password")
    process.add_device()
    process.mqtt("wallbox", "cls/wallbox/#")
    ok(process.https("anna", password="hunter2-password").get("/v1/log"))
    with (
        process.socket(process.wan_port, process.gwa) as poll,
        socket.create_connection(("127.0.0.1", process.han_port)),
    ):
        poll.sendall(b"GET /v1/log?after=999&wait_s=600 HTTP/1.1\r\nHost: x\r\n\r\n")
        ok(process.wan.get("/v1/status"))
        process.process.send_signal(signal.SIGTERM)
        assert process.process.wait(5) == 0
    assert "hunter2" not in process.stderr and "Traceback" not in process.stderr
    assert process.restart().log()[-2]["event"] == "GATEWAY_STOPPED"


def test_a_port_that_is_taken_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        gateway = ProcessGateway(tmp_path, init_options=["--mqtt-port", port])
        with pytest.raises(AssertionError, match=f"Error: cannot listen on 127.0.0.1 port {port}"):
            gateway.start()


def test_systemd_is_told_of_readiness_and_its_watchdog_is_fed(tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")
        manager.settimeout(30)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + manager.getsockname()[1:].decode())
        monkeypatch.setenv("WATCHDOG_USEC", "1000000")
        with ProcessGateway(tmp_path):
            assert [manager.recv(99) for _ in range(3)] == [
                b"READY=1",
                b"WATCHDOG=1",
                b"WATCHDOG=1",
            ]
        while manager.recv(99) != b"STOPPING=1":
            pass


def test_the_watchdogs_signal_shows_where_the_gateway_hung(process):
    resource.prlimit(process.process.pid, resource.RLIMIT_CORE, (0, 0))
    process.process.send_signal(signal.SIGABRT)
    assert process.process.wait() == -signal.SIGABRT
    assert "smgw/store/writer.py" in process.stderr and "smgw/cli/run.py" in process.stderr


def test_a_background_task_that_dies_stops_the_gateway(fresh):
    async def broken():
        raise RuntimeError("a fault")

    fresh.start().call(lambda core: core.tasks.spawn(broken()))
    with pytest.raises(RuntimeError, match="a fault"):
        fresh.stop()
    with fresh:
        assert fresh.log("GATEWAY_STOPPED")[0]["reason"] == "an error"


RENAME = "UPDATE records SET sealed = CAST(replace(sealed, 'order-b', 'order-x') AS BLOB)"
EDITS = {
    RENAME: "record 5 has been changed",
    "UPDATE records SET sealed = 'text' WHERE number = 4": "record 4 has been changed",
    "UPDATE records SET nodes = zeroblob(96) WHERE number = 4": "record 4 has been changed",
    "UPDATE records SET sealed = NULL WHERE number = 4": "record 4 has been erased",
    "UPDATE records SET chain = 1 WHERE number = 4": "record 4 has been changed",
    "DELETE FROM records WHERE number = 3": "record 3 is missing",
    "DELETE FROM records WHERE number > 5": "record 6 is missing",
    "INSERT INTO records (number, time, nodes) VALUES (8, 0, '')": "record 8 lies beyond",
    "DELETE FROM checkpoints": "checkpoint is damaged",
    "UPDATE state SET value = replace(value, '4200', '9200')": "state of limit",
    "DELETE FROM state WHERE kind = 'revision'": "removed from the stored state",
    "PRAGMA user_version = 0": "not a gateway's database",
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_database_is_reported_and_never_signed_over(fresh, edit):
    with fresh:
        fresh.add_device()
        fresh.order("order-a")
        fresh.order("order-b")
    with closing(sqlite3.connect(fresh.folder.database, isolation_level=None)) as db:
        db.execute(edit)
    with pytest.raises(Damaged, match=EDITS[edit]):
        fresh.start()
    result = fresh.check()
    assert result.exit_code == 1 and EDITS[edit] in result.stderr


def test_a_record_that_is_edited_in_operation_is_not_handed_out(gateway):
    gateway.add_device()
    gateway.order("order-b")
    with closing(sqlite3.connect(gateway.folder.database, isolation_level=None)) as db:
        db.execute(RENAME)
    assert [gateway.wan.get(path).status_code for path in ("/v1/log", "/v1/evidence")] == [503, 503]
    gateway.advance(1800)
    warnings = wait_for(lambda: ok(gateway.wan.get("/v1/status"))["warnings"])
    assert warnings == ["the database is damaged: record 3 has been changed"]


@pytest.mark.parametrize(
    "content", [b"", b"not a database" * 100, None], ids=["empty", "junk", "missing"]
)
def test_a_database_that_is_lost_is_not_made_anew(fresh, content):
    fresh.folder.database.unlink() if content is None else fresh.folder.database.write_bytes(
        content
    )
    with pytest.raises(Damaged):
        fresh.start()
    assert fresh.check().exit_code == 1
