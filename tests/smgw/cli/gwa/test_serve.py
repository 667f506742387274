"""`smgw gwa serve` and gateways that have no WAN port of their own."""

import json
import os
import re
import subprocess
import sys
import uuid

import pytest

from smgw.cli.gwa.configuration import load_settings
from smgw.toml_table import ConfigError
from tests.support import openssl
from tests.support.field import Field
from tests.support.gateway import ProcessGateway, ThreadGateway
from tests.support.market import (
    GRID,
    LOCATION,
    POSITIVE,
    PREFIX,
    SUPPLIER,
    Market,
    check_against_openapi,
    whole_seconds,
)
from tests.support.ports import spare_port
from tests.support.relays import ONE_CONTACT, RelayModule
from tests.support.shared import needs_shared
from tests.support.waiting import PATIENCE_S, wait_for


def dialling_out(kind, home):
    port = spare_port()
    return Market(kind(home, init_options=["--gwa-url", f"https://127.0.0.1:{port}/"]), port)


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, timeout=PATIENCE_S)
    assert done.returncode == 0, done.stderr
    return done.stdout


def serve(market):
    log = market.home / "serve.log"
    with log.open("w") as stderr:
        command = [sys.executable, "-m", "smgw", "gwa", "serve", market.config]
        service = market.enter_context(subprocess.Popen(command, stderr=stderr))
    market.callback(service.kill)
    wait_for(lambda: service.poll() is not None or "ready" in log.read_text(), 60)
    assert service.poll() is None, log.read_text()
    return service


@pytest.fixture(scope="module")
def whole_chain(tmp_path_factory):
    """curl orders, the service is killed, mosquitto confirms, and curl fetches the evidence."""
    with dialling_out(ProcessGateway, tmp_path_factory.mktemp("chain")) as market:
        gateway, grid, order = market.gateway, market.grid.party, str(uuid.uuid4())
        market.timing["deliver_within_s"] = 600
        market.write_config()
        service = serve(market)
        market.enter_context(gateway)
        wallbox = gateway.party("wallbox")
        added = market.cli(
            "device",
            "add",
            "wallbox",
            "--certificate",
            wallbox.certificate,
            "--confirm-within-s",
            600,
        )
        assert added.exit_code == 0, added.output

        curl = ["curl", "-sSfgG", "--noproxy", "*", "--cacert", market.gwa.certificate]
        curl += ["--cert", grid.certificate, "--key", grid.key]
        api, now = f"https://127.0.0.1:{market.port}", whole_seconds(gateway.now())
        command = json.dumps({"maximumPowerValue": "4.2", "executionTimeFrom": now})
        status = run(
            *(*curl, "-X", "POST", "-w", "%{http_code}", f"{api}{PREFIX}konfiguration/"),
            *("-H", f"transactionId: {order}", "-H", f"creationDateTime: {now}"),
            *("--data-urlencode", f"locationId={LOCATION}"),
            *("--data-urlencode", f"commandControl={command}"),
        )
        assert status == b"202"
        service.kill()
        service.wait()
        service = serve(market)

        broker = ["-h", "127.0.0.1", "-p", gateway.mqtt_port, "--cafile", gateway.tls_pem]
        broker += ["--cert", wallbox.certificate, "--key", wallbox.key, "-q", 1]
        notice = json.loads(run("mosquitto_sub", *broker, "-t", "cls/wallbox/notice", "-C", 1))
        ack = {"profile_id": notice["profile_id"], "revision": notice["revision"], "accepted": True}
        run("mosquitto_pub", *broker, "-t", "cls/wallbox/ack", "-m", json.dumps(ack))
        wait_for(lambda: POSITIVE[1] in market.grid.names(order, 1))
        evidence = run(*curl, f"{api}/v1/evidence?market_id={LOCATION}")
        service.terminate()
        assert service.wait(PATIENCE_S) == 0
        return market, order, evidence


def test_an_order_by_curl_is_confirmed_by_mosquitto_answered_and_proved(whole_chain):
    market, order, evidence = whole_chain
    assert list(dict.fromkeys(market.grid.names(order))) == POSITIVE
    report = market.gateway.verify(evidence, "--trust-gwa", market.gwa.certificate)
    assert (report["valid"], report["complete"], report["anchored"]["gwa"]) == (True, True, 1)
    records = json.loads(openssl.verify(evidence, market.gateway.evidence_crt))["records"]
    events = [record["event"] for record in records if record.get("transaction_id") == order]
    assert (events.count("PROFILE_RECEIVED"), events.count("PROFILE_CONFIRMED")) == (1, 1)


@needs_shared
def test_its_callbacks_fit_the_published_openapi_file(whole_chain):
    market, order, _ = whole_chain
    for call in market.grid.answers(order):
        check_against_openapi(call)


def test_a_sleeping_gateway_is_woken_and_its_relay_answers_the_market(tmp_path):
    wake_up_port = spare_port()
    with Field() as field, dialling_out(ThreadGateway, tmp_path) as market:
        module, gateway = field.call(RelayModule().start), market.gateway
        field.stack.push_async_callback(module.stop)
        gateway.configure("wan", f"on_demand = true\nwakeup_port = {wake_up_port}")
        wiring = f'modbus_host = "127.0.0.1"\nmodbus_port = {module.port}\noutputs = {{ S1 = 0 }}'
        gateway.configure("relays.cellar", wiring)
        market.gateway_lines = f'wake_up = "127.0.0.1:{wake_up_port}"'
        market.enter_context(gateway)
        market.start()
        relay = {"bank": "cellar", "direction": "CONSUMPTION", "coding": "BINARY"}
        (link := tmp_path / "link.json").write_text(
            json.dumps({"relay": relay | {"steps": ONE_CONTACT}})
        )
        assert market.cli("device", "add", "wallbox", "--link", link).exit_code == 0
        for kilowatts, contacts in ("5", set()), ("4.2", set()), (None, {"S1"}):
            assert market.grid.names(market.order(kilowatts)) == POSITIVE
            assert module.on == contacts
        assert market.cli("limit", "wallbox", "5kW", "--wait").exit_code == 0
        assert market.cli("limit", "wallbox", "1kW", "--wait").exit_code == 4


def test_files_and_refusals_pass_through_the_service(tmp_path, monkeypatch):
    with dialling_out(ThreadGateway, tmp_path) as market:
        market.start()
        with monkeypatch.context() as impatient:
            impatient.setattr("wan.gwa.service.api._SUMMON_S", 0.01)
            away = market.cli("status")
        assert (away.exit_code, "is not dialled in" in away.stderr) == (3, True)
        gateway = market.enter_context(market.gateway)
        market.cli(
            "device", "add", "wallbox", "--certificate", gateway.party("wallbox").certificate
        )
        (firmware := tmp_path / "firmware.bin").write_bytes(os.urandom(1_500_000))
        assert market.cli("device", "upload", "wallbox", firmware).exit_code == 0
        fetched = gateway.https("wallbox").get("/v1/files/firmware.bin")
        assert fetched.content == firmware.read_bytes()
        for arguments, cause in [
            (("device", "upload", "nobody", firmware), "no device nobody"),
            (("status", "--gateway", "other"), "knows no gateway 'other'"),
        ]:
            refused = market.cli(*arguments)
            assert (refused.exit_code, cause in refused.stderr) == (1, True), refused.stderr
        assert f"{gateway.id}  yes" in market.cli("gateways").stdout


@pytest.fixture(scope="module")
def configured(tmp_path_factory):
    with dialling_out(ThreadGateway, tmp_path_factory.mktemp("configuration")) as market:
        market.write_config()
    rsa = "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=rsa", "-keyout", market.home / "rsa.key"
    run("openssl", "req", "-x509", *rsa, "-out", market.home / "rsa.crt")

    def changed(old, new):
        (path := market.home / "changed.toml").write_text(
            market.config.read_text().replace(old, new, 1)
        )
        return path

    return changed


def test_a_wrong_check_digit_is_a_warning_only(configured):
    assert not load_settings(configured("", "")).warnings
    settings = load_settings(configured(LOCATION, "C1234848431"))
    assert "C1234848431" in settings.locations
    assert re.search(
        r"line \d+: locations.C1234848431: the check digit should be 3", *settings.warnings
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (LOCATION, "51238696012", "is not a NeLo or SR id"),
        ('gateway = "', 'gateway = "x', r"gateway: there is no \[gateways.x"),
        (f'["{SUPPLIER}"]', '["1"]', r"suppliers: there is no \[partners.1\]"),
        ("suppliers", "supplier", "did you mean suppliers"),
        ('"wallbox"', '"wall box"', "cls_id: must be 1 to 64"),
        ('"wallbox"', '"w"\ndirection = "in"', "direction: must be one of"),
        ('"wallbox"', '"w"\nmonitoring = "yes"', "monitoring: must be"),
        (f"{SUPPLIER}-secp", f"{GRID}-secp", "certificate: is another's too"),
        (f"{SUPPLIER}-secp256r1", "rsa", "certificate: has a key of type RSA"),
        ("tls.pem", "missing.pem", "missing.pem: No such file"),
        ("https://", "http://", "callback_url: must be a URL"),
        ('api = "127.0.0.1:', 'api = "', "listen.api: must be a host and a port"),
        ("gateways = ", "#", "listen.gateways: is required"),
    ],
)
def test_a_fault_in_the_configuration_is_named_with_its_line(configured, old, new, cause):
    with pytest.raises(ConfigError, match=rf"changed.toml, line \d+: .*{cause}"):
        load_settings(configured(old, new))
