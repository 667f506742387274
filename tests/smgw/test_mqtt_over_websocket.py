"""`/mqtt` on a running gateway: the same identities and rules as on the MQTT port."""

import shutil

import paho.mqtt.client as paho
import pytest
from playwright.sync_api import sync_playwright

from tests.support.gateway import ok
from tests.support.mqtt_bench import connect_packet, subscribe_packet
from tests.support.mqtt_client import MqttClient
from tests.support.tls import stdlib_client
from tests.support.waiting import wait_for


@pytest.fixture
def over_websocket(gateway, monkeypatch):
    real, clients = paho.Client, []

    def connect(name):
        context = stdlib_client(gateway.tls_pem, name and gateway.party(name))
        with monkeypatch.context() as patch:
            patch.setattr(paho, "Client", lambda *a, **k: real(*a, **k, transport="websockets"))
            clients.append(MqttClient(gateway.han_port, context))
        return clients[-1]

    yield connect
    for client in clients:
        client.close()


def test_a_device_is_controlled_over_websocket_until_it_is_removed(gateway, over_websocket):
    gateway.add_device()
    gateway.add_device("heat-pump")
    device = over_websocket("wallbox")
    assert (device.subscribe("cls/wallbox/#"), device.subscribe("cls/heat-pump/#")) == (True, False)
    assert device.take("cls/wallbox/limit/consumption")["limited"] is False
    gateway.order("p", 4200)
    assert device.take("cls/wallbox/limit/consumption")["power_w"] == 4200
    assert device.take("cls/wallbox/notice")["profile_id"] == "p"
    gateway.wait_for("DEVICE_NOTIFIED")
    assert device.ack("wallbox", "p")["number"] == gateway.log("PROFILE_CONFIRMED")[0]["number"]
    ok(gateway.wan.delete("/v1/devices/wallbox"))
    wait_for(lambda: device.disconnected)


@pytest.mark.parametrize("name", ["stranger", None])
def test_a_stranger_gets_no_websocket(over_websocket, name):
    with pytest.raises(paho.WebsocketConnectionError):
        over_websocket(name)


def test_a_browser_subscribes_with_its_password_until_that_changes(gateway):
    gateway.add_user("anna")
    gateway.add_device(operator="anna")
    script = """bytes => {
        window.heard = [];
        window.socket = new WebSocket(`wss://${location.host}/mqtt`, "mqtt");
        socket.binaryType = "arraybuffer";
        socket.onopen = () => socket.send(new Uint8Array(bytes));
        socket.onmessage = event => heard.push(...new Uint8Array(event.data));
    }"""
    sent = connect_packet() + subscribe_packet("cls/wallbox/tariff")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(
            ignore_https_errors=True, http_credentials={"username": "anna", "password": "secret"}
        )
        page.goto(f"https://127.0.0.1:{gateway.han_port}/v1/time")
        page.evaluate(script, list(sent + subscribe_packet("cls/another/tariff")))
        wait_for(lambda: page.evaluate("heard.length") >= 14)
        connack, granted, refused = "20020000", "9003000101", "9003000180"
        assert bytes(page.evaluate("heard")).hex() == connack + granted + refused
        gateway.add_user("anna", password="another")
        wait_for(lambda: page.evaluate("socket.readyState === WebSocket.CLOSED"))
        browser.close()
