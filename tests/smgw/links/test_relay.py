"""From the GWA's PUT to the coils of pymodbus's server, and back as evidence."""

import pytest

from smgw.links.hardware import read_hardware
from smgw.toml_table import ConfigError, Table
from tests.support.field import Field
from tests.support.gateway import ThreadGateway, ok
from tests.support.relays import FIXED, ONE_CONTACT, RelayModule
from tests.support.waiting import wait_for

GPIO = '[relays.a]\ngpio_chip = "chip"\n'


@pytest.fixture
def module():
    with Field() as field:
        module = field.call(RelayModule().start)
        field.stack.push_async_callback(module.stop)
        yield module


@pytest.fixture
def gateway(tmp_path, module):
    gateway = ThreadGateway(tmp_path)
    gateway.configure(
        "relays.cellar",
        f'modbus_host = "127.0.0.1"\nmodbus_port = {module.port}\n'
        "outputs = { S1 = 0, S2 = 1, W3 = 2 }\nunused = { S2 = false, W3 = true }",
    )
    with gateway:
        yield gateway


def device(coding, steps, bank="cellar"):
    link = {"bank": bank, "direction": "CONSUMPTION", "coding": coding, "steps": steps}
    return {"link": {"relay": link}}


def test_a_limit_is_switched_read_back_and_restored_after_a_restart(gateway, module):
    wait_for(lambda: module.on == {"W3"})
    ok(gateway.wan.put("/v1/devices/wallbox", json=device("FIXED", FIXED[:2])))
    gateway.wait_for("LIMIT_ACCEPTED")
    gateway.order("p", 3000)
    accepted = gateway.wait_for("LIMIT_ACCEPTED", 2)[-1]
    assert (accepted["profile_id"], accepted["power_w"], accepted["basis"]) == ("p", 0, "READ_BACK")
    assert ok(gateway.wan.get("/v1/profiles/p"))["state"] == "CONFIRMED"
    assert ok(gateway.wan.get("/v1/devices/wallbox"))["link_state"]["on"] == ["S1"]

    gateway.stop()
    assert module.history == [{"W3"}, {"S2", "W3"}, {"W3"}, {"S1", "W3"}]
    module.bits, module.history = 0, []
    gateway.start()
    wait_for(lambda: module.on == {"S1", "W3"})
    assert not any("S2" in position for position in module.history)
    assert gateway.verify(gateway.evidence(cls_id="wallbox"))["complete"]


def test_plants_share_a_bank_but_no_contact_and_a_freed_one_takes_its_default(gateway, module):
    other = [{"from_w": 0, "on": []}, {"from_w": 1, "on": ["S2"]}]
    ok(gateway.wan.put("/v1/devices/a", json=device("BINARY", ONE_CONTACT)))
    for body, status, detail in [
        (device("FIXED", FIXED[:2]), 409, "steps: S1 of cellar is in use by device a"),
        (device("FIXED", FIXED[2:]), 422, "steps: the bank cellar has no contact W4"),
        (device("BINARY", other, "attic"), 422, "bank: attic is not a bank of this gateway"),
        (device("FIXED", other), 422, "coding: FIXED needs two contacts"),
    ]:
        response = gateway.wan.put("/v1/devices/b", json=body)
        assert response.status_code == status
        assert response.json()["detail"].startswith(f"link.relay.{detail}")
    ok(gateway.wan.put("/v1/devices/b", json=device("BINARY", other)))
    wait_for(lambda: module.on == {"S1", "S2", "W3"})
    ok(gateway.wan.delete("/v1/devices/b"))
    wait_for(lambda: module.on == {"S1", "W3"})


def hardware(folder, text):
    (file := folder / "smgw.toml").write_text(text)
    return read_hardware(Table.load(file))


def test_a_gpio_bank_is_read(tmp_path):
    text = GPIO + "outputs = { S1 = 17 }\nfeedback = { S1 = 5 }\nactive_low = true"
    bank = hardware(tmp_path, text).banks["a"]
    assert (bank.chip, bank.outputs, bank.feedback) == (f"{tmp_path}/chip", {"S1": 17}, {"S1": 5})
    assert (bank.active_low, bank.feedback_active_low) == (True, False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[relays.a]\noutputs = { S1 = 1 }", "either this or gpio_chip"),
        (GPIO, "relays.a.outputs: is required"),
        (GPIO + "outputs = { K1 = 1 }", "line 3: relays.a.outputs.K1: is not one of"),
        (
            GPIO + "outputs = { S1 = 1 }\nunused = { W4 = true }",
            "W4: is not one of the contacts S1",
        ),
        (GPIO + "outputs = { S1 = 1 }\nfeedback = { S1 = 1 }", "1 is already a.outputs.S1"),
        (GPIO + "outputs = { S1 = 1, S2 = 2000 }", "must lie within 1968"),
        (
            GPIO + "outputs = { S1 = 1 }\n" + GPIO.replace(".a", ".b") + "outputs = { W4 = 1 }",
            "relays.b.outputs: 1 is already a.outputs.S1",
        ),
        ('[point_lists]\nmeissen-ev = "x"', "a shipped list has this name"),
        ('[point_lists]\nown = "x"', "x: No such file"),
        ('[point_lists]\nown = "smgw.toml"', "point_lists: unknown field"),
    ],
)
def test_a_mistake_in_the_local_configuration_is_named(tmp_path, text, message):
    with pytest.raises(ConfigError, match=message):
        hardware(tmp_path, text)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("smgw.links.hardware.find_spec", lambda name: None)
    with pytest.raises(ConfigError, match=r"needs gpiod.*\[gpio\]"):
        hardware(tmp_path, GPIO + "outputs = { S1 = 1 }")
