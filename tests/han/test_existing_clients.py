"""Home Assistant's integrations for EMH gateways, and evcc, asked as they ask."""

import asyncio
import re

import httpx
import pytest

from lmn.sml.lists import write_telegram
from lmn.telegram import Value
from smgw.features.evcc import REPEAT_S
from tests.support.gateway import ok
from tests.support.household import House
from tests.support.meters import METER_ID, telegram_of
from tests.support.tls import stdlib_client
from tests.support.waiting import wait_for

ORIGIN = "/json/metering/origin/"
METER = METER_ID.lower()
CONSUMPTION, PRODUCTION = "cls/wallbox/evcc/consumption", "cls/wallbox/evcc/production"
ROOF = f"{PRODUCTION}/roof"


@pytest.fixture
def house(tmp_path):
    with House(tmp_path) as running:
        yield running


def test_a_telegram_on_the_line_reads_as_from_a_casa(house):
    anna = house.https("anna", password="secret")
    assert ok(anna.get(ORIGIN)) == ok(anna.get(ORIGIN.rstrip("/"))) == [METER]
    assert ok(anna.get(f"{ORIGIN}{METER}/extended")) == {"values": []}
    telegram = telegram_of(
        Value("1-0:1.8.0*255", 43210987, -1, "Wh", 0x1C0104),
        Value("1-0:1.8.0*96", 5, -1, "Wh", None),
        Value("1-0:16.7.0*255", -4150, 0, "W", None),
        Value("1-0:32.7.0*255", 2304, -1, "V", None),
    )

    def answer():
        house.line.write(write_telegram(telegram))
        document = ok(anna.get(f"{ORIGIN}{METER}/extended"))
        return document["values"] and document

    document = wait_for(answer)
    assert document["values"] == [
        {
            "logical_name": f"{obis}.{METER}.sm",
            "scaler": scaler,
            "signature": "-",
            "unit": unit,
            "value": value,
        }
        for obis, scaler, unit, value in (
            ("0100010800ff", -1, 30, "43210987"),
            ("0100100700ff", 0, 27, "-4150"),
            ("0100200700ff", -1, 35, "2304"),
        )
    ]
    assert document["capture_time"] == document["timestamp"] == house.at().replace("Z", "+00:00")
    assert ok(anna.get(f"{ORIGIN}{METER_ID}/extended")) == document
    (contract,) = ok(anna.get("/json/metering/derived"))
    assert ok(anna.get(f"/json/metering/derived/{contract}"))["sensor_domains"] == [METER]


def test_the_realm_names_the_gateway_and_a_meter_is_its_users_alone(house):
    challenge = house.https().get(ORIGIN)
    assert re.search('realm="(.*?)"', challenge.headers["WWW-Authenticate"])[1] == house.id
    assert house.https("anna", password="wrong").get(ORIGIN).status_code == 401
    house.add_user("ben")
    ben = house.https("ben", password="secret")
    assert ok(ben.get(ORIGIN)) == []
    for path in (f"{ORIGIN}{METER}/extended", f"/json/metering/derived/{METER}"):
        assert ben.get(path).status_code == 404


def test_sessions_that_poll_every_second_lock_nobody_out(house):
    """One integration logs in afresh for each request, the other keeps its nonce."""
    house.draw(500, 10)
    kept = [httpx.DigestAuth("anna", "secret") for _ in range(3)]

    async def poll():
        url = f"https://127.0.0.1:{house.han_port}{ORIGIN}{METER}/extended"
        async with httpx.AsyncClient(
            verify=stdlib_client(house.tls_pem), trust_env=False
        ) as client:
            for second in range(16):
                logins = [*kept, *(httpx.DigestAuth("anna", "secret") for _ in range(3))]
                answers = await asyncio.gather(*(client.get(url, auth=each) for each in logins))
                assert [len(ok(answer)["values"]) for answer in answers] == [3] * 6
                # Once past the life of a nonce.
                house.advance(700 if second == 8 else 1)

    asyncio.run(poll())
    assert house.log("ACCESS_DENIED") == []


def test_evcc_gets_a_bare_number_at_once_and_again_in_time(gateway):
    gateway.add_device()
    evcc = gateway.mqtt("wallbox", CONSUMPTION)
    assert evcc.take(CONSUMPTION) == 0
    gateway.order("p", [(0, 4200), (5, 0), (10, None)])
    assert evcc.take(CONSUMPTION) == 4200
    for expected in (1, 0):
        gateway.advance(5)
        assert evcc.take(CONSUMPTION) == expected
    gateway.advance(REPEAT_S)
    assert evcc.take(CONSUMPTION) == 0
    gateway.order("times", 7000, use_case="SWITCHING_SCHEDULE")
    assert evcc.take(CONSUMPTION) == 7000
    gateway.restart()
    assert gateway.mqtt("wallbox", CONSUMPTION).take(CONSUMPTION) == 7000


def test_evcc_gets_feed_in_as_a_percentage_that_is_never_too_high(gateway):
    gateway.add_device()
    evcc, roof = (gateway.mqtt("wallbox", topic) for topic in (PRODUCTION, ROOF))
    gateway.add_device(rated_power_w=9000, plants={"roof": {"rated_power_w": 4000}})
    assert (evcc.take(PRODUCTION), roof.take(ROOF)) == (100, 100)
    gateway.order("all", 5999, direction="PRODUCTION")
    gateway.order("roof", 1000, direction="PRODUCTION", plant="roof")
    assert (evcc.take(PRODUCTION), roof.take(ROOF)) == (66, 25)
    gateway.add_device()
    assert evcc.take(PRODUCTION) is None
