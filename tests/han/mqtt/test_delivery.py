"""What a well-behaved client gets."""

import asyncio

import pytest

from han.mqtt.service import Message
from tests.support.mqtt_bench import WALLBOX
from tests.support.waiting import eventually

NOTICE = "cls/wallbox/notice"
LIMIT = "cls/wallbox/limit/consumption"
RECEIPT = "cls/wallbox/receipt"
ACK = "cls/wallbox/ack"


async def test_mosquitto_clients_read_the_limit_and_answer(bench):
    bench.service.publish(Message(LIMIT, b"4200", retain=True))
    heard = await bench.mosquitto(
        "mosquitto_sub", "wallbox", "-t", "cls/wallbox/#", "-v", "-C", "1"
    )
    assert heard == (0, f"{LIMIT} 4200\n")
    for qos in "012":
        sent = await bench.mosquitto("mosquitto_pub", "wallbox", "-t", ACK, "-q", qos, "-m", qos)
        assert sent == (0, "")
    await eventually(lambda: len(bench.host.acks) == 3)
    assert bench.host.acks == [(WALLBOX, b"0"), (WALLBOX, b"1"), (WALLBOX, b"2")]


async def test_messages_arrive_once_and_in_order_under_overlapping_filters(bench, transport):
    device = await bench.paho("wallbox", transport=transport)
    assert await device.subscribe("cls/wallbox/#", NOTICE, "#", qos=2) == [1, 1, 1]
    sent = [(NOTICE, b"%d" % number + bytes(4000)) for number in range(300)]
    for topic, payload in sent:
        bench.service.publish(Message(topic, payload))
    await eventually(lambda: len(device.messages) >= len(sent))
    await device.settle()
    assert device.heard == sent


async def test_only_a_stored_state_carries_the_retain_flag_and_an_empty_one_clears(bench):
    bench.service.publish(Message(LIMIT, b"old", retain=True))
    first = await bench.paho("wallbox")
    await first.subscribe(LIMIT)
    bench.service.publish(Message(LIMIT, b"", retain=True))
    second = await bench.paho("wallbox")
    await second.subscribe(LIMIT)
    await asyncio.gather(first.settle(), second.settle())
    assert [(m.payload, m.retain) for m in first.messages] == [(b"old", True), (b"", False)]
    assert second.heard == []


async def test_acknowledged_means_that_the_client_sent_puback(bench, transport):
    device = await bench.paho("wallbox", manual_ack=True, transport=transport)
    await device.subscribe(NOTICE)
    calls = []
    bench.service.publish(Message(NOTICE, b"{}", on_acknowledged=lambda: calls.append(1)))
    await device.settle()
    assert not calls
    for _ in range(2):
        device.client.ack(device.messages[0].mid, 1)
    await device.settle()
    assert calls == [1]


async def test_subscribing_again_changes_the_qos_and_qos_0_is_never_acknowledged(bench):
    device = await bench.paho("wallbox")
    await device.subscribe(NOTICE)
    assert await device.subscribe(NOTICE, qos=0) == [0]
    bench.service.publish(Message(NOTICE, b"{}", on_acknowledged=pytest.fail))
    await device.settle()
    assert [message.qos for message in device.messages] == [0]


async def test_unsubscribing_ends_delivery(bench):
    device = await bench.paho("wallbox")
    await device.subscribe(NOTICE)
    bench.service.publish(Message(NOTICE, b"1"))
    device.client.unsubscribe(NOTICE)
    await device.settle()
    bench.service.publish(Message(NOTICE, b"2"))
    await device.settle()
    assert device.heard == [(NOTICE, b"1")]


async def test_unanswered_notices_go_to_the_new_subscription_alone(bench):
    earlier = await bench.paho("wallbox")
    await earlier.subscribe(NOTICE)
    await earlier.settle()
    bench.host.unanswered = [Message(NOTICE, b"missed")]
    device = await bench.paho("wallbox")
    await device.subscribe(NOTICE)
    await device.subscribe(LIMIT)
    await asyncio.gather(earlier.settle(), device.settle())
    assert (earlier.heard, device.heard) == ([], [(NOTICE, b"missed")])


async def test_a_resumed_session_gets_the_present_limit_and_no_stale_one(bench):
    device = await bench.paho("wallbox", "box", clean_session=False, manual_ack=True)
    await device.subscribe("cls/wallbox/#")
    bench.service.publish(Message(LIMIT, b"in flight", retain=True))
    bench.service.publish(Message(RECEIPT, b"first"))
    await device.settle()
    await device.leave()
    await eventually(lambda: bench.host.counts[-1][1] == 0)
    for payload in (b"stale", b"present"):
        bench.service.publish(Message(LIMIT, payload, retain=True))
    bench.service.publish(Message(NOTICE, b"answered by now"))
    bench.service.publish(Message(RECEIPT, b"second"))
    bench.host.unanswered = [Message(NOTICE, b"open")]

    back = await bench.paho("wallbox", "box", clean_session=False)
    await back.settle()
    assert back.connacks[0][0].session_present
    assert back.heard == [
        (LIMIT, b"present"),
        (RECEIPT, b"first"),
        (RECEIPT, b"second"),
        (NOTICE, b"open"),
    ]


async def test_a_clean_session_discards_the_persistent_one(bench):
    await (await bench.paho("wallbox", "box", clean_session=False)).subscribe(NOTICE)
    clean = await bench.paho("wallbox", "box")
    bench.service.publish(Message(NOTICE, b"{}"))
    await clean.settle()
    assert (clean.connacks[0][0].session_present, clean.heard) == (False, [])


@pytest.mark.parametrize("qos", [1, 2])
async def test_acks_are_handled_one_at_a_time_and_acknowledged_only_then(bench, qos):
    device, other = await bench.paho("wallbox"), await bench.paho("heat-pump")
    bench.host.may_finish_ack.clear()
    for payload in (b"1", b"2"):
        device.client.publish(ACK, payload, qos)
    await eventually(lambda: bench.host.acks)
    await other.settle()
    assert (bench.host.acks, device.published) == ([(WALLBOX, b"1")], [])
    bench.host.may_finish_ack.set()
    await eventually(lambda: len(device.published) == 2)


async def test_acks_sent_just_before_leaving_are_not_lost(bench, transport):
    device = await bench.paho("wallbox", transport=transport)
    bench.host.may_finish_ack.clear()
    for payload in (b"1", b"2"):
        await device.publish(ACK, payload, qos=0)
    await device.leave()
    bench.host.may_finish_ack.set()
    await eventually(lambda: len(bench.host.acks) == 2)


async def test_an_ack_that_could_not_be_handled_gets_no_puback(bench, caplog):
    async def fail(who, payload):
        raise OSError("disk full")

    bench.host.ack_received = fail
    device = await bench.paho("wallbox")
    device.client.publish(ACK, b"{}", 1)
    await eventually(lambda: device.lost)
    assert not device.published
    assert "disk full" in caplog.text
    caplog.clear()


async def test_the_host_hears_of_every_packet_and_every_connection(bench, transport):
    first = await bench.paho("wallbox", transport=transport)
    second = await bench.paho("wallbox")
    await first.settle()
    assert bench.host.signs_of_life == [WALLBOX] * 3
    await first.leave()
    await eventually(lambda: len(bench.host.counts) == 3)
    second.client.socket().shutdown(2)
    await eventually(lambda: len(bench.host.counts) == 4)
    assert bench.host.counts == [
        (WALLBOX, 1, "the client connected"),
        (WALLBOX, 2, "the client connected"),
        (WALLBOX, 1, "the client disconnected"),
        (WALLBOX, 0, "the connection was lost"),
    ]


async def test_a_websocket_that_breaks_is_noticed_and_its_waiting_ack_is_kept(bench):
    device = await bench.paho("wallbox", transport="websockets")
    bench.host.may_finish_ack.clear()
    for payload in (b"1", b"2"):
        await device.publish(ACK, payload, qos=0)
    device.client.socket()._socket.shutdown(2)
    await (await bench.paho("heat-pump")).settle()
    bench.host.may_finish_ack.set()
    await eventually(lambda: (WALLBOX, 0, "the connection was lost") in bench.host.counts)
    assert len(bench.host.acks) == 2
