"""The portal's pages as a gateway serves them."""

import re
import subprocess
import sys
from html import unescape

import pytest

from han.portal.visit import preferred_language
from tests.support.gateway import ok
from tests.support.household import HOSTILE, MONITORED, PARTNER, text_of
from tests.support.meters import METER_ID

PAGES = ("/", "/portal/history", "/portal/log", "/portal/devices", "/portal/proof")
EVERYTHING = (*PAGES, "/portal/history?view=hour", "/portal/report", "/v1/log.csv")
UTC = {"Cookie": "smgw_zone=UTC"}


def link(html, rel):
    found = re.search(rf'rel="{rel}"[^>]* href="([^"]*)"', html)
    return found and unescape(found[1])


def test_the_first_page_says_whether_to_what_by_whom_and_until_when(house):
    text = house.read()
    assert "Nothing is limited right now" in text and "wallbox Not connected yet" in text
    house.order("p", [(0, 4200), (1800, 0)], below_minimum_reason="a cable fire", **MONITORED)
    house.answer("p")
    house.draw(3600, 60)
    text = house.read(**UTC)
    for words in (
        "wallbox is limited to 4.2 kW wallbox Reachable",
        "4.2 kW until 00:30 Ordered by Musterstadt Netz After that at most 0 W",
        "Not limited from 01:00 Measured now 3.6 kW",
        "The device has confirmed it Meter's verdict Kept",
        "Reason given: “a cable fire”",
        "Planned 00:30 wallbox · consumption at most 0 W 01:00 wallbox · consumption not limited",
        "Total consumed 12,345.73 kWh",
    ):
        assert words in text
    german = house.read(Accept_Language="de-AT,en;q=0.5", Cookie="smgw_zone=Asia%2FKolkata")
    assert "4,2 kW bis 06:00" in german and "Stand Bezug 12.345,73 kWh" in german
    house.advance(1740)
    assert "wallbox is limited to 0 W" in house.read()


def test_set_points_plants_and_feed_in(house):
    house.order("a", 3000, end=None, direction="PRODUCTION", plant="roof")
    house.order("b", 7000, use_case="SWITCHING_SCHEDULE")
    text = house.read()
    assert "2 limits are in force" in text and "Consumption set to 7 kW" in text
    assert "roof: Feed-in limited to 3 kW until further notice" in text


def test_tariff_stage_and_eebus_identity(house):
    tariff = {"meter_id": METER_ID, "daily": [{"at": "00:00", "stage": "NT"}]}
    ok(house.wan.put("/v1/tariffs/t", json=tariff))
    house.draw(3600, 1000)
    assert "Tariff stage NT" in house.read()
    text = house.read("/portal/devices")
    assert "NT 1.00 kWh" in text
    assert " ".join(re.findall("....", ok(house.wan.get("/v1/status"))["eebus"]["ski"])) in text
    assert "<svg" in house.page("/portal/eebus.svg")


@pytest.mark.parametrize(
    ("header", "language"),
    [
        ("", "en"),
        ("de", "de"),
        ("fr-CH, de-CH;q=0.8, en;q=0.7", "de"),
        ("en;q=0.1,DE-de;q=0.2", "de"),
        ("en-US,de", "en"),
        ("de;q=0", "en"),
        ("de;q=x,,;", "en"),
    ],
)
def test_the_browsers_language(header, language):
    assert preferred_language(header) == language


def test_a_chosen_language_is_remembered(house):
    anna = house.https("anna")
    assert "Übersicht" in anna.get("/?lang=de").text
    assert "Übersicht" in anna.get("/", headers={"Accept-Language": "en"}).text


def test_the_log_is_filtered_and_paged_both_ways(house):
    house.add_device("pump", operator="anna")
    for number in range(60):
        house.order("p", 1000 + number)
    house.order("q", 777, cls_id="pump")
    first = house.page("/portal/log?kind=orders&cls_id=wallbox")
    second = house.page(link(first, "next"))
    third = house.page(link(second, "next"))
    limits = re.findall(r"limited to ([\d.]+) kW", text_of(first + second + third))
    assert [round(float(kw) * 1000) for kw in limits] == list(range(1059, 999, -1))
    assert (link(first, "prev"), link(third, "next")) == (None, None)
    for page, newer in ((third, second), (second, first)):
        again = house.page(link(page, "prev"))
        assert re.findall("(?s)<ol.*</ol>", again) == re.findall("(?s)<ol.*</ol>", newer)
    assert "777 W" not in first and "777 W" in house.page("/portal/log")
    for query in ("kind=verdicts", "last=2025-01-01", "first=9999-12-31"):
        assert "No entry matches" in house.read(f"/portal/log?{query}")
    assert "777 W" in house.page("/portal/log?first=2999-01-01&last=0001-01-01")


def test_only_a_consumer_gets_in(house):
    for path in (*EVERYTHING, "/portal/portal.js"):
        assert house.https().get(path).status_code == 401
        assert house.https("wallbox").get(path).status_code == 403


def test_bad_parameters_are_named(house):
    anna = house.https("anna")
    for path, name in (
        ("/?lang=fr", "lang"),
        ("/portal/history?view=year", "view"),
        ("/portal/history?day=2027-02-30", "day"),
        ("/portal/log?before=-1", "before"),
        ("/portal/log?cls_id=%3Cb%3E", "cls_id"),
        ("/portal/download?as=pdf", "as"),
        ("/portal/report?from=yesterday", "from"),
        ("/v1/log.csv?limit=0", "limit"),
    ):
        response = anna.get(path)
        assert (response.status_code, response.json()["detail"].split(":")[0]) == (422, name)
    assert anna.get("/portal/..%2Fsite.py").status_code == 404
    assert "Europe/Berlin" in house.read(Cookie="smgw_zone=../../x; smgw_language=fr")


def test_a_user_without_anything_gets_useful_pages(house):
    house.add_user("ben")
    texts = [house.read(path, "ben") for path in EVERYTHING]
    assert "Your metering point operator adds your wallbox" in texts[0]
    assert "Nothing has happened yet" in texts[2]
    assert not [text for text in texts if "anna" in text or METER_ID in text]


def test_a_new_owner_sees_the_limit_and_nothing_of_the_former_one(house):
    secrets = {"transaction_id": "annas-tx", "extra": {"note": "annas-note"}, **MONITORED}
    house.order("annas-plant", end=60, plant="annas-garage")
    house.order("annas-order", 4200, below_minimum_reason="annas-reason", **secrets)
    house.answer("annas-order", accepted=False, reason="annas-car")
    house.draw(9000, 1200)
    assert "annas-car" in house.read()
    house.add_user("ben")
    house.give_wallbox("ben")
    house.give_meter("ben")
    for path in (*EVERYTHING, "/portal/history?of=wallbox/consumption/annas-garage"):
        html = house.page(path, "ben")
        # The link to the other language repeats the address that was asked for.
        html = html[: html.find("<footer>")]
        assert not re.search(f"anna|{PARTNER}|Musterstadt|Exceeded|9 kW|class=.power", html), path
    assert "wallbox is limited to 4.2 kW" in house.read(user="ben")
    house.draw(1440, 120)
    assert re.search("Measured now 1.44 kW.*Limited for 2 min.", house.read(user="ben"))
    assert not [path for path in EVERYTHING if "1.44 kW" in house.page(path)]
    assert "annas-car" in house.read("/portal/log")


def test_somebody_elses_meter_stays_out_of_the_chart(house):
    house.add_user("landlord")
    house.give_meter("landlord")
    house.draw(5000, 600)
    assert "No limit and no readings" in house.read()


def test_text_stays_text_under_a_strict_policy(house):
    house.order("p", extra={HOSTILE[:60]: HOSTILE}, below_minimum_reason=HOSTILE)
    house.answer("p", accepted=False, reason=HOSTILE)
    for path in (*PAGES, "/portal/report"):
        response = house.https("anna").get(path)
        policy = response.headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy
        assert not re.search(r"<script>|<img src=x|=.https?://", response.text)
    assert f"Reason: “{HOSTILE}”" in house.read()


def test_an_open_page_is_made_anew_only_for_its_own_users_news(house):
    anna = house.https("anna")
    unchanged = {"If-None-Match": anna.get("/").headers["ETag"]}
    house.add_device("other")
    assert anna.get("/", headers=unchanged).status_code == 304
    house.order("p")
    assert anna.get("/", headers=unchanged).status_code == 200


def test_the_first_page_stays_light_with_many_devices_and_long_texts(house):
    extra = {f"{n}{'<' * 60}": "<" * 1024 for n in range(64)}
    for number in range(13):
        house.add_device(cls_id := f"{number}{'x' * 60}", operator="anna")
        for way in ("CONSUMPTION", "PRODUCTION"):
            texts = {"extra": extra, "below_minimum_reason": '"' * 1024}
            house.order(f"{number}{way}", cls_id=cls_id, direction=way, **texts)
    house.draw(lambda time: int(time) % 997 * 10, 3000)
    html = house.page("/?of=wallbox/consumption")
    files = set(re.findall(r'(?:src|href)="(/portal/\w+\.\w+\?v=\w+)"', html))
    assert len(files) == 3 and "All 14 devices" in html
    assert sum(len(each.encode()) for each in (html, *map(house.page, files))) < 150_000


def test_an_idle_gateway_loads_no_template_engine():
    script = (
        "import sys, smgw.gateway, smgw.features; smgw.features.templates();"
        "print({'jinja2', 'segno', 'han.portal.site'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
