"""Retention, backup and restore."""

import json

import pytest

from audit.certificates import load_certificates
from audit.receipt import verify_receipt
from smgw.folder import Folder
from smgw.usecases.retention import Retention
from tests.support.gateway import ok, smgw
from tests.support.waiting import wait_for

DAY = 86400


def prune(gateway, time_is_certain=True):
    def start(core):
        retention = Retention(core.store, core.clock, core.logbook, 731)
        return core.tasks.spawn(retention.prune(time_is_certain=time_is_certain))

    wait_for(gateway.call(start).done)


def profiles_in(records):
    return {each["profile_id"] for each in records if each["event"] == "PROFILE_RECEIVED"}


def test_a_measure_is_kept_for_two_years_from_its_end_and_the_tree_for_good(gateway, tmp_path):
    gateway.add_user("anna")
    gateway.add_device(rated_power_w=1)
    gateway.add_device(operator="anna")
    answer = gateway.order("short", transaction_id="erase me")
    gateway.order("long", end=400 * DAY)
    gateway.order("endless", 9000, end=None, use_case="POWER_CURVE")
    (tmp_path / "old.p7m").write_bytes(gateway.evidence())
    gateway.advance(DAY)
    gateway.order("border", start=10**9, end=None)

    gateway.advance(730 * DAY - 1)
    prune(gateway)
    assert profiles_in(gateway.log()) == {"short", "long", "endless", "border"}
    gateway.advance(30 * DAY)
    gateway.wait_for("LOG_PRUNED")
    prune(gateway)
    assert profiles_in(gateway.restart().log()) == {"long", "endless", "border"}
    assert gateway.log("DEVICE_CONFIGURED")[-1]["operator"] == "anna"
    assert gateway.wan.put("/v1/profiles/short", json=gateway.profile()).status_code == 409
    gateway.order("new")
    gateway.advance(400 * DAY)
    prune(gateway)
    assert profiles_in(gateway.log()) == {"endless", "border", "new"}

    record, _ = verify_receipt(
        answer["receipt"], load_certificates(gateway.evidence_crt.read_bytes())
    )
    (tmp_path / "receipt").write_text(json.dumps(answer))
    evidence = gateway.evidence(since_size=answer["receipt"]["tree_size"])
    report = gateway.verify(evidence, "--since", tmp_path / "receipt")
    assert report["valid"] and not report["complete"]
    for client in (None, gateway.https("anna")):
        for query in ({}, {"cls_id": "wallbox"}):
            assert not gateway.verified(client, **query).complete
            assert gateway.verified(client, **query, **{"from": gateway.at(-700 * DAY)}).complete
    assert gateway.check().exit_code == 0
    gateway.stop()
    assert record.transaction_id.encode() not in gateway.folder.database.read_bytes()


def test_nothing_is_pruned_by_a_clock_that_is_not_trusted(gateway):
    gateway.add_device()
    gateway.order("p")
    gateway.stop()
    gateway.advance(1000 * DAY)
    gateway.start().advance(0, step=-DAY)
    prune(gateway)
    assert gateway.log("LOG_PRUNED") == []


def test_a_clock_that_nobody_vouches_for_prunes_two_days_at_a_time(gateway):
    gateway.add_device()
    two_days_in = gateway.at(2 * DAY)
    for day in range(5):
        gateway.order(f"day-{day}")
        gateway.advance(DAY)
    gateway.advance(DAY, step=3000 * DAY)
    assert gateway.wait_for("LOG_PRUNED")[0]["until"] == two_days_in
    assert profiles_in(gateway.log()) >= {"day-2", "day-3", "day-4"}


def test_slow_pruning_crosses_a_quiet_stretch(gateway):
    gateway.add_device()
    for day in (0, 100, 200):
        gateway.order(f"day-{day}", start=10**6, end=10**6 + 1)
        gateway.advance(100 * DAY)
    gateway.advance(1000 * DAY)
    for _ in range(5):
        prune(gateway, time_is_certain=False)
    assert not profiles_in(gateway.log()) & {"day-0", "day-100"}


def test_a_backup_restores_into_the_current_folder(gateway, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    smgw("backup", gateway.folder.root, "../backup")
    assert smgw("restore", "../backup", ".").exit_code == smgw("check", ".").exit_code == 0


def test_a_backup_of_a_running_gateway_restores_and_says_so(gateway, tmp_path):
    gateway.add_user("anna")
    gateway.add_device(operator="anna")
    gateway.order("p")
    backup = tmp_path / "backup.tar.gz"
    assert smgw("backup", gateway.folder.root, backup).exit_code == 0
    assert backup.stat().st_mode & 0o077 == 0
    assert "already exists" in smgw("backup", gateway.folder.root, backup).stderr
    (tmp_path / "later.p7m").write_bytes((gateway.order("lost"), gateway.evidence())[1])
    assert "is not empty" in smgw("restore", backup, gateway.folder.root).stderr

    gateway.stop()
    gateway.advance(3600 - 1)
    gateway.folder = Folder(tmp_path / "restored")
    assert smgw("restore", backup, gateway.folder.root).exit_code == 0
    gateway.start()
    assert ok(gateway.https("wallbox").get("/v1/control"))["limits"][0]["profile_id"] == "p"
    evidence = gateway.evidence(gateway.https("anna", password="secret"))
    assert b"GATEWAY_RESTORED" in evidence and gateway.verify(evidence)["complete"]
    assert (
        "rewritten"
        in gateway.verify(gateway.evidence(), "--since", tmp_path / "later.p7m")["error"]
    )


@pytest.mark.parametrize(
    "spoil",
    [lambda data: data[:-5], lambda data: data[:900] + b"x" + data[901:], lambda data: b"text"],
    ids=["cut", "changed", "other"],
)
def test_a_damaged_backup_restores_nothing(gateway, tmp_path, spoil):
    backup = tmp_path / "backup"
    smgw("backup", gateway.folder.root, backup)
    data = backup.read_bytes()
    backup.write_bytes(spoil(data) if spoil(data) != data else data[:900])
    result = smgw("restore", backup, tmp_path / "restored")
    assert result.exit_code == 1 and "not a whole smgw backup" in result.stderr
    assert not (tmp_path / "restored").exists()
