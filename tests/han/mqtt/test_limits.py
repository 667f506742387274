"""Clients that are slow, silent, greedy or broken cost little and delay nobody."""

import asyncio
import contextlib
import socket
import time

import aiohttp
import paho.mqtt.client as paho
import pytest
from hypothesis import given
from hypothesis import strategies as st

from han.mqtt import broker, connection, hub, service
from han.mqtt.gate import Gate, Violation
from han.mqtt.service import Message, MqttService
from tests.support.mqtt_bench import (
    WALLBOX,
    Host,
    connect_packet,
    packet,
    subscribe_packet,
    text,
    until_closed,
)
from tests.support.waiting import eventually

NOTICE = "cls/wallbox/notice"
LIMIT = "cls/wallbox/limit/consumption"
CONNACK = b"\x20\x02\x00\x00"
SUBACK = b"\x90\x03\x00\x01\x01"
BULK = Message(NOTICE, bytes(16_000))


async def stalled_client(bench):
    """Subscribed, and not reading, with as little as possible held by the kernel."""
    reader, writer = await bench.raw("wallbox", connect_packet() + subscribe_packet("#"))
    assert await reader.readexactly(9) == CONNACK + SUBACK
    writer.transport.pause_reading()
    for wire in bench.service._tasks.values():
        wire._transport.get_extra_info("socket").setsockopt(
            socket.SOL_SOCKET, socket.SO_SNDBUF, 4096
        )
    return reader, writer


async def test_the_service_binds_nothing_and_runs_nothing_by_itself(monkeypatch):
    monkeypatch.setattr(socket.socket, "bind", pytest.fail)
    before = asyncio.all_tasks()
    idle = MqttService(Host({}))
    await idle.start()
    assert asyncio.all_tasks() == before


async def test_mqtt_5_is_refused_at_once_so_that_the_client_can_fall_back(bench, transport):
    client = await bench.paho("wallbox", protocol=paho.MQTTv5, transport=transport)
    assert client.connacks[0][1].value == 0x84


@pytest.mark.parametrize("version", ["mqttv5", "mqttv31"])
async def test_mosquitto_is_told_that_its_version_is_wrong(bench, version):
    code, output = await bench.mosquitto("mosquitto_sub", "wallbox", "-V", version, "-t", NOTICE)
    assert code != 0
    assert "protocol version" in output.lower()


async def test_a_persistent_session_needs_a_client_id(bench):
    reader, _ = await bench.raw("wallbox", connect_packet("", flags=0))
    assert await until_closed(reader) == b"\x20\x02\x00\x02"


@pytest.mark.parametrize("sent", [b"", connect_packet()[:-1]])
async def test_connect_has_a_deadline(bench, monkeypatch, sent):
    monkeypatch.setattr(connection, "CONNECT_DEADLINE_S", 0.05)
    reader, _ = await bench.raw("wallbox", sent)
    assert await until_closed(reader) == b""


async def test_keep_alive_is_enforced(bench):
    started = asyncio.get_running_loop().time()
    reader, _ = await bench.raw("wallbox", connect_packet(keep_alive=1) + packet(0xC0))
    assert await until_closed(reader) == CONNACK + b"\xd0\x00"
    assert asyncio.get_running_loop().time() - started >= 1.5
    assert bench.host.counts[-1] == (WALLBOX, 0, "the MQTT keep-alive ran out")


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        (b"\x30\xff\xff\xff\x7f", "more than 65,536 bytes"),
        (b"\x30\x80\x80\x80\x80", "more than 65,536 bytes"),
        (b"\x00\x00", "not an MQTT 3.1.1 packet"),
        (b"\x36\x00", "not an MQTT 3.1.1 packet"),
        (connect_packet(), "second CONNECT"),
        (packet(0x32, b"\x00\x20short"), "malformed"),
        (packet(0x30, text("cls/+/ack")), "malformed"),
        (packet(0x40, b"\x01"), "malformed"),
        (packet(0x82, b"\x00\x01"), "valid filters"),
        (subscribe_packet(NOTICE, qos=3), "valid filters"),
    ],
)
async def test_a_bad_packet_ends_the_connection_and_is_reported(bench, sent, cause):
    reader, _ = await bench.raw("wallbox", connect_packet() + sent)
    assert await until_closed(reader) == CONNACK
    assert cause in bench.host.denials[0][1]


async def test_nothing_is_served_before_connect(bench):
    reader, _ = await bench.raw("wallbox", subscribe_packet(NOTICE))
    assert await until_closed(reader) == b""


@given(st.lists(st.binary(max_size=200), max_size=5), st.integers(1, 50))
def test_the_gate_finds_the_same_packets_however_the_bytes_are_cut(bodies, step):
    stream, gate, found = b"".join(packet(0x30, body) for body in bodies), Gate(), []
    for start in range(0, len(stream), step):
        gate.feed(stream[start : start + step])
        found += [frame.body for frame in iter(gate.next_frame, None)]
    assert found == bodies


@given(st.sampled_from([0x10, 0x30, 0x32, 0x40, 0x62, 0x82, 0xA2, 0xC0]), st.binary(max_size=24))
def test_any_body_is_decoded_or_is_a_violation(first_byte, body):
    gate = Gate()
    gate.feed(packet(first_byte, body))
    with contextlib.suppress(Violation):
        assert asyncio.run(gate.next_frame().decode()).fixed_header.packet_type == first_byte >> 4


async def test_a_replaced_connection_is_closed_and_the_device_never_seems_gone(bench, transport):
    old = await bench.paho("wallbox", "box", transport=transport)
    new = await bench.paho("wallbox", "box")
    await eventually(lambda: old.lost)
    await new.subscribe(NOTICE)
    bench.service.publish(Message(NOTICE, b"{}"))
    await eventually(lambda: new.heard)
    assert [count for _, count, _ in bench.host.counts] == [1, 1]


async def test_beyond_the_bound_the_quietest_connection_goes(bench, monkeypatch):
    monkeypatch.setattr(service, "MAX_CONNECTIONS", 2)
    first, second = await bench.paho("wallbox"), await bench.paho("wallbox")
    other = await bench.paho("heat-pump")
    await first.settle()
    third = await bench.paho("wallbox")
    await eventually(lambda: second.lost)
    await asyncio.gather(first.settle(), third.settle(), other.settle())


async def test_beyond_the_bound_the_oldest_absent_session_goes(bench, monkeypatch):
    monkeypatch.setattr(hub, "MAX_ABSENT_SESSIONS", 1)
    for client_id in "ab":
        await (await bench.paho("wallbox", client_id, clean_session=False)).leave()
        await eventually(lambda: bench.host.counts[-1][1] == 0)
    back = [await bench.paho("wallbox", client_id, clean_session=False) for client_id in "ab"]
    assert [client.connacks[0][0].session_present for client in back] == [False, True]


async def test_filters_are_bounded_and_leave_nothing_behind(bench):
    device = await bench.paho("wallbox")
    filters = [f"cls/wallbox/{number}" for number in range(broker.MAX_FILTERS)]
    assert await device.subscribe("cls/wallbox/" + "x" * broker.MAX_FILTER_LENGTH) == [0x80]
    assert set(await device.subscribe(*filters)) == {1}
    assert await device.subscribe("cls/wallbox/one-more", filters[0]) == [0x80, 1]
    await device.leave()
    await eventually(lambda: not bench.service._hub.broker.subscriptions)


async def test_a_client_that_never_reads_is_dropped_and_delays_nobody(bench):
    await stalled_client(bench)
    healthy = await bench.paho("wallbox")
    await healthy.subscribe(NOTICE)
    for sent in range(30, 301, 30):
        for _ in range(30):
            bench.service.publish(BULK)
        await eventually(lambda sent=sent: len(healthy.messages) == sent)
    assert bench.host.counts[-1] == (WALLBOX, 1, "the client does not take its messages")


async def test_a_websocket_that_never_reads_is_dropped(bench):
    url, tls = f"https://127.0.0.1:{bench.https_port}/mqtt", bench.client_context("wallbox")
    async with aiohttp.ClientSession() as http:
        stalled = await http.ws_connect(url, ssl=tls, protocols=["mqtt"])
        await stalled.send_bytes(connect_packet() + subscribe_packet(NOTICE, qos=0))
        await eventually(lambda: len(bench.host.signs_of_life) == 2)
        for _ in range(3000):
            bench.service.publish(BULK)
            await asyncio.sleep(0)
    assert bench.host.counts[-1] == (WALLBOX, 0, "the client does not take its messages")


async def test_a_slow_reader_gets_the_newest_limit_and_nothing_that_it_may_no_longer_read(bench):
    reader, writer = await stalled_client(bench)
    for _ in range(150):
        bench.service.publish(BULK)
    bench.service.publish(Message(LIMIT, b"stale", retain=True))
    bench.service.publish(Message("meters/garage", b"no longer its meter"))
    bench.service.publish(Message(LIMIT, b"present", retain=True))
    bench.host.readable[WALLBOX].clear()
    writer.transport.resume_reading()
    received = b""
    while not received.endswith(b"present"):
        received += await reader.read(1 << 20)
    assert received.count(NOTICE.encode()) == 150
    assert b"stale" not in received
    assert b"meters" not in received


async def test_more_unanswered_notices_than_fit_do_not_cost_the_connection(bench):
    bench.host.unanswered = [BULK] * 1000
    device = await bench.paho("wallbox")
    await device.subscribe("#")
    bench.service.publish(Message(LIMIT, b"news", retain=True))
    await eventually(lambda: device.heard[-1:] == [(LIMIT, b"news")])
    assert 100 < len(device.messages) < 1000


async def test_a_flood_of_packets_takes_turns_with_other_clients(bench):
    other = await bench.paho("heat-pump")
    flood = 500_000
    await bench.raw("wallbox", connect_packet() + packet(0xC0) * flood)
    await eventually(lambda: WALLBOX in bench.host.signs_of_life)
    await other.settle()
    assert len(bench.host.signs_of_life) < 30_000


async def test_a_client_that_keeps_subscribing_rests_longer_than_it_works(bench):
    began = []

    def costly(who, wants, send):
        began.append(time.monotonic())
        until = time.thread_time() + 0.01
        while time.thread_time() < until:
            pass

    bench.host.subscribed = costly
    await bench.raw("wallbox", connect_packet() + subscribe_packet(NOTICE) * 2)
    await eventually(lambda: len(began) == 2)
    assert began[1] - began[0] > 0.09


async def test_stop_does_not_wait_for_clients(bench, transport):
    await stalled_client(bench)
    for _ in range(150):
        bench.service.publish(BULK)
    busy = await bench.paho("wallbox", transport=transport)
    bench.host.may_finish_ack.clear()
    busy.client.publish("cls/wallbox/ack", b"{}")
    await eventually(lambda: bench.host.acks)
    told = list(bench.host.counts)
    await asyncio.wait_for(bench.service.stop(), 3)
    await eventually(lambda: busy.lost)
    assert bench.host.counts == told
    late, _ = await bench.raw("wallbox", connect_packet())
    assert await until_closed(late) == b""
