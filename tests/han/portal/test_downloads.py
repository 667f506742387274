import csv
import io
import re
from html import unescape

from benchmarks.large_log import fill
from han.portal import downloads
from tests.support.gateway import ThreadGateway
from tests.support.household import text_of


def rows(response, delimiter=","):
    assert response.status_code == 200, response.text
    text = io.StringIO(response.content.decode("utf-8-sig"))
    return list(csv.DictReader(text, delimiter=delimiter))


def test_the_csv_is_the_user_log_with_the_reason_of_a_refusal(house):
    house.add_device("other")
    house.order("p")
    house.answer("p", accepted=False, reason="Abtauen läuft")
    anna = house.https("anna", password="secret")
    numbers = [str(record["number"]) for record in house.log(cls_id="wallbox")]
    assert [row["number"] for row in rows(anna.get("/v1/log.csv"))] == numbers
    german = anna.get("/v1/log.csv?event=PROFILE_REFUSED", headers={"Accept-Language": "de-DE"})
    (refusal,) = rows(german, ";")
    assert refusal["reason"] == "Abtauen läuft"
    assert refusal["text"] == "wallbox hat die Vorgabe p abgelehnt. Grund: „Abtauen läuft“."
    assert anna.get("/v1/log.csv?cls_id=other").text.startswith("\ufeffnumber,local_time,")


def test_the_form_turns_local_days_into_a_period(house):
    query = "as=csv-de&first=2027-03-28&last=2027-03-28&cls_id=wallbox"
    assert house.https("anna").get(f"/portal/download?{query}").headers["Location"] == (
        "/v1/log.csv?from=2027-03-27T23:00:00Z&until=2027-03-28T22:00:00Z&cls_id=wallbox&lang=de"
    )


def test_two_years_of_log(tmp_path, monkeypatch):
    monkeypatch.setattr(downloads, "MOST_MEASURES", 50)
    gateway = ThreadGateway(tmp_path)
    fill(gateway.folder, 1200)
    with gateway:
        gateway.add_user("anna")
        anna = gateway.https("anna")
        assert "is no longer limited" in anna.get("/").text
        assert len(rows(anna.get("/v1/log.csv"))) == 1200
        address, parts = "/portal/report", []
        while address:
            html = anna.get(address).text
            parts.append(re.findall(r"Order order-(\d+), revision 1", text_of(html)))
            following = re.search(r'<a href="(/portal/report[^"]*)">Next part', html)
            address = following and unescape(following[1])
    assert [len(part) for part in parts] == [50, 50, 20]
    assert [int(number) for part in parts for number in part] == list(range(120))
    assert "The gateway started." in html and "from its own log" in html
