"""No client can read, answer for, disconnect or learn of another."""

import aiohttp
import pytest

from han.mqtt.service import Message
from tests.support.mqtt_bench import HEAT_PUMP, NAMESAKE, WALLBOX, connect_packet, until_closed
from tests.support.waiting import eventually

NOTICE = "cls/wallbox/notice"
ACK = "cls/wallbox/ack"
REFUSED = 0x80
TOPICS = [
    NOTICE,
    "cls/wallbox/tariff",
    "cls/wallbox-2/notice",
    "cls/heat-pump/notice",
    "cls/heat-pump/tariff",
    "meters/garage",
    "meters/cellar",
]


@pytest.mark.parametrize("name", ["stranger", None])
async def test_an_unknown_certificate_gets_nothing(bench, name):
    client = await bench.paho(name)
    assert client.connacks[0][1] == "Not authorized"
    await eventually(lambda: client.lost)
    assert not bench.host.counts


@pytest.mark.parametrize("name", ["heat-pump", "namesake", "stranger"])
@pytest.mark.parametrize("clean", [True, False])
async def test_anothers_client_id_neither_takes_nor_wipes_its_session(bench, name, clean):
    device = await bench.paho("wallbox", "box", clean_session=False)
    await device.subscribe(NOTICE)
    other = await bench.paho(name, "box", clean_session=clean)
    bench.service.publish(Message(NOTICE, b"{}"))
    await device.settle()
    assert device.heard == [(NOTICE, b"{}")]
    assert (other.connacks[0][0].session_present, other.heard) == (False, [])


async def test_a_refused_connect_leaves_the_clients_own_session_alone(bench):
    device = await bench.paho("wallbox", "box", clean_session=False)
    await device.subscribe(NOTICE)
    reader, _ = await bench.raw("wallbox", connect_packet("box", flags=0x03))
    assert await until_closed(reader) == b""
    bench.service.publish(Message(NOTICE, b"{}"))
    await eventually(lambda: device.heard)


@pytest.mark.parametrize(
    ("name", "readable"),
    [
        ("wallbox", [NOTICE, "cls/wallbox/tariff", "meters/garage"]),
        ("namesake", ["cls/heat-pump/tariff", "meters/cellar"]),
    ],
)
@pytest.mark.parametrize("filters", [["#"], ["cls/+/#", "meters/+"], ["+/+", "+/+/+"]])
async def test_wildcards_yield_only_ones_own_retained_or_live(bench, name, readable, filters):
    for topic in TOPICS:
        bench.service.publish(Message(topic, b"stored", retain=True))
    client = await bench.paho(name)
    assert REFUSED not in await client.subscribe(*filters)
    for topic in TOPICS:
        bench.service.publish(Message(topic, b"live"))
    await client.settle()
    assert client.heard == [(topic, kind) for kind in (b"stored", b"live") for topic in readable]


async def test_a_filter_that_names_another_is_refused_like_one_that_names_nobody(bench, transport):
    device = await bench.paho("wallbox", transport=transport)
    others = ["cls/heat-pump/#", "cls/nobody/#", "+/heat-pump/#", "meters/cellar", "meters/none"]
    nonsense = ["$SYS/#", "$share/g/cls/heat-pump/#", "cls", "/cls/wallbox"]
    own = ["cls/wallbox/#", "+/wallbox/notice", "meters/garage"]
    assert await device.subscribe(*others, *nonsense, *own) == [REFUSED] * 9 + [1] * 3
    assert [who for who, _ in bench.host.denials] == [WALLBOX]

    user = await bench.paho("namesake", transport=transport)
    assert await user.subscribe("cls/wallbox/#", "cls/heat-pump/tariff") == [REFUSED, 1]


async def test_the_right_to_read_is_checked_for_each_message(bench):
    device = await bench.paho("wallbox")
    await device.subscribe("meters/garage")
    bench.host.readable[WALLBOX].clear()
    bench.service.publish(Message("meters/garage", b"{}"))
    await device.settle()
    assert device.heard == []


async def test_nothing_that_a_client_publishes_is_relayed_or_retained(bench, transport):
    listener = await bench.paho("wallbox")
    await listener.subscribe("#")
    for name in ("heat-pump", "namesake", "wallbox"):
        client = await bench.paho(name, transport=transport)
        for topic in (ACK, NOTICE):
            await client.publish(topic, name, retain=True)
    await listener.subscribe("#")
    await listener.settle()
    assert listener.heard == []
    assert bench.host.acks == [(WALLBOX, b"wallbox")]
    assert [who for who, _ in bench.host.denials] == [HEAT_PUMP] * 2 + [NAMESAKE] * 2 + [WALLBOX]


@pytest.mark.parametrize(("name", "topic"), [("heat-pump", NOTICE), ("wallbox", ACK)])
async def test_a_will_is_never_sent_and_is_no_ack(bench, name, topic):
    listener = await bench.paho("wallbox")
    await listener.subscribe("#")
    dying = await bench.paho(name, will=(topic, b"forged"))
    dying.client.socket().shutdown(2)
    await eventually(lambda: len(bench.host.counts) == 3)
    await listener.subscribe("#")
    await listener.settle()
    assert (listener.heard, bench.host.acks) == ([], [])
    assert "will" in bench.host.denials[0][1]


async def test_disconnect_ends_connections_and_forgets_sessions(bench, transport):
    device = await bench.paho("wallbox", "box", clean_session=False, transport=transport)
    await device.subscribe(NOTICE)
    other = await bench.paho("namesake")
    bench.service.disconnect(WALLBOX)
    assert bench.host.counts[-1][:2] == (WALLBOX, 0)
    await eventually(lambda: device.lost)
    await other.settle()
    successor = await bench.paho("wallbox", "box", clean_session=False)
    assert not successor.connacks[0][0].session_present


async def test_disconnect_reaches_a_client_that_holds_back_its_connect(bench):
    reader, writer = await bench.raw("wallbox")
    await (await bench.paho("heat-pump")).settle()
    bench.service.disconnect(WALLBOX)
    writer.write(connect_packet())
    assert await until_closed(reader) == b""


async def test_acks_that_wait_when_access_is_withdrawn_are_dropped(bench):
    device = await bench.paho("wallbox")
    bench.host.may_finish_ack.clear()
    for payload in (b"1", b"2"):
        await device.publish(ACK, payload, qos=0)
    await eventually(lambda: bench.host.acks)
    bench.service.disconnect(WALLBOX)
    bench.host.may_finish_ack.set()
    await eventually(lambda: device.lost)
    assert len(bench.host.acks) == 1


async def test_the_websocket_is_not_for_other_sites_or_plain_requests(bench):
    url, tls = f"https://127.0.0.1:{bench.https_port}/mqtt", bench.client_context("namesake")
    async with aiohttp.ClientSession() as http:
        with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
            await http.ws_connect(url, ssl=tls, protocols=["mqtt"], origin="https://example.org")
        assert (await http.get(url, ssl=tls)).status == 400
