"""What amqtt gets wrong out of the box, tried on a whole gateway with its real identities."""

import contextlib
import ssl

import pytest

from han.mqtt import connection
from han.mqtt.gate import MAX_PACKET_BYTES
from tests.support.mqtt_bench import connect_packet, packet, subscribe_packet, text
from tests.support.waiting import wait_for

ACCEPTED = b"\x20\x02\x00\x00"
LIMIT = "cls/wallbox/limit/consumption"


@pytest.fixture(autouse=True)
def devices(gateway):
    gateway.add_device()
    gateway.add_device("heat-pump")


def until_closed(gateway, name, sent):
    received = b""
    with gateway.socket(gateway.mqtt_port, gateway.party(name)) as tls:
        tls.sendall(sent)
        with contextlib.suppress(ConnectionError, ssl.SSLError):
            while data := tls.recv(65536):
                received += data
    return received


def test_a_neighbour_can_neither_read_nor_forge_nor_disconnect(gateway):
    gateway.order("p", 4200)
    device = gateway.mqtt("wallbox", LIMIT, client_id="shared")
    assert device.take(LIMIT)["power_w"] == 4200
    ack = '{"profile_id": "p", "revision": 1, "accepted": true}'
    for topic in LIMIT, "cls/wallbox/ack":
        with_will = connect_packet("shared", flags=0x26, tail=text(topic) + text(ack))
        retained = packet(0x31, text(topic) + ack.encode())
        # The second CONNECT breaks the connection, which is when a will would go out.
        sent = with_will + subscribe_packet("#") + retained + with_will
        heard = until_closed(gateway, "heat-pump", sent)
        assert b"cls/heat-pump/limit" in heard and b"wallbox" not in heard
    refused = until_closed(gateway, "heat-pump", connect_packet("shared", flags=0x03))
    assert not refused.startswith(ACCEPTED)

    assert gateway.mqtt("wallbox", LIMIT).take(LIMIT)["power_w"] == 4200
    gateway.order("p", 3000)
    assert device.take(LIMIT)["power_w"] == 3000
    assert not gateway.log("PROFILE_CONFIRMED")
    assert {record["cls_id"] for record in gateway.wait_for("ACCESS_DENIED")} == {"heat-pump"}


def test_a_replaced_connection_ends_and_its_unanswered_notice_comes_again(gateway):
    first = gateway.mqtt("wallbox", "cls/wallbox/notice", client_id="one", manual_ack=True)
    gateway.order("p")
    notice = first.take("cls/wallbox/notice")
    assert not gateway.log("DEVICE_NOTIFIED")
    second = gateway.mqtt("wallbox", "cls/wallbox/notice", client_id="one")
    assert second.take("cls/wallbox/notice") == notice
    wait_for(lambda: first.disconnected)
    gateway.wait_for("DEVICE_NOTIFIED")


def test_no_client_is_left_hanging(gateway, monkeypatch):
    version_5 = packet(0x10, text("MQTT") + b"\x05\x02\x00\x3c\x00" + text("five"))
    assert until_closed(gateway, "wallbox", version_5) == b"\x20\x03\x00\x84\x00"
    header_of_too_much = packet(0x30, bytes(MAX_PACKET_BYTES + 1))[:4]
    assert until_closed(gateway, "wallbox", connect_packet() + header_of_too_much) == ACCEPTED
    monkeypatch.setattr(connection, "KEEP_ALIVE_FACTOR", 0.05)
    assert until_closed(gateway, "wallbox", connect_packet(keep_alive=1)) == ACCEPTED
    monkeypatch.setattr(connection, "CONNECT_DEADLINE_S", 0.05)
    assert until_closed(gateway, "wallbox", b"") == b""
