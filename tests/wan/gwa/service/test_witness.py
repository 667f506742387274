import json
import shutil

import pytest

from audit.certificates import load_certificates
from audit.checkpoint import open_checkpoint
from tests.support.market import confirm
from tests.support.tls import party
from tests.support.waiting import wait_for


def status(market):
    return market.client("gwa").get("/gateways").json()["gateways"][0]


def witnessed_in_full(market):
    size = market.gateway.wan.get("/v1/checkpoint").json()["tree_size"]
    wait_for(lambda: status(market).get("log_size", 0) >= size)
    return size


def test_a_growing_log_its_receipts_and_a_new_key_raise_no_alarm(market, gateway, device):
    market.start(witness_every_s=1)
    order = market.order()
    confirm(device)
    market.grid.answers(order)
    assert gateway.wan.post("/v1/keys/evidence/replace").is_success
    size = witnessed_in_full(market)
    assert status(market)["witnessed_at"]
    market.stop()
    gateway.stop()
    market.start()
    assert status(market)["log_size"] >= size
    assert market.cli("gateways").exit_code == 0


@pytest.mark.parametrize(("new_orders", "cause"), [(0, "rolled back"), (12, "rewritten")])
def test_an_older_copy_of_the_gateway_raises_an_alarm(market, gateway, new_orders, cause, caplog):
    gateway.stop()
    shutil.copytree(gateway.folder.root, backup := market.home / "backup")
    gateway.start()
    for number in range(5):
        gateway.order(f"erased-{number}")
    size = witnessed_in_full(market.start())
    market.stop()
    gateway.stop()
    shutil.rmtree(gateway.folder.root)
    backup.rename(gateway.folder.root)
    gateway.start()
    for number in range(new_orders):
        gateway.order(f"made-up-{number}")

    market.start()
    wait_for(lambda: "alarm" in status(market))
    assert "ALARM" in caplog.text
    market.stop()
    result = market.start().cli("gateways", "--json")
    alarm = json.loads(result.stdout)["gateways"][0]["alarm"]
    assert (result.exit_code, cause in alarm["cause"]) == (6, True)
    trusted = load_certificates(gateway.evidence_crt.read_bytes())
    assert open_checkpoint(alarm["held"], trusted).size == size
    assert open_checkpoint(alarm["shown"], trusted).size != size

    assert market.cli("gateways", "--accept", gateway.id).exit_code == 0
    witnessed_in_full(market)
    assert "alarm" not in status(market)


def test_a_checkpoint_by_another_key_raises_an_alarm(market, gateway):
    gateway.evidence_crt.write_bytes(party(market.home, "other").certificate.read_bytes())
    market.start()
    assert "not signed by a trusted key" in wait_for(lambda: status(market).get("alarm"))["cause"]
