"""Sentences, numbers, times and CSV."""

import csv
import io
import string
from zoneinfo import ZoneInfo

import pytest

from audit.report.sentences import tell
from audit.report.spreadsheet import COLUMNS, csv_heading, csv_rows
from audit.report.wording import DAY, LANGUAGES, MINUTE, Wording, catalogue, find_zone
from audit.schema.record_pb2 import Event, Record
from profiles.schema.profile_pb2 import Ack, Point, Profile
from profiles.times import parse_time

EN, DE = (Wording(language, ZoneInfo("Europe/Berlin")) for language in LANGUAGES)
NOON = parse_time("2027-01-11T11:00:00Z")


def said(say, event, **fields):
    told = tell(Record(event=event, time=NOON, cls_id="box", profile_id="p", **fields), say)
    return " ".join([told.text, *told.notes])


def test_every_event_has_a_sentence_of_its_own_in_each_language():
    """A new event needs a line under [event] in audit/report/phrases/*.toml."""
    sentences = [said(say, event) for say in (EN, DE) for event in Event.values()]
    assert len(set(sentences)) == 2 * len(Event.values())
    assert all(sentence.endswith(".") and "_" not in sentence for sentence in sentences)


@pytest.mark.parametrize("package", ["audit.report", "han.portal"])
def test_both_languages_have_the_same_phrases_and_placeholders(package):
    def placeholders(language):
        return {
            key: {name for _, name, _, _ in string.Formatter().parse(phrase) if name}
            for key, phrase in catalogue(language, package).items()
            if not key.startswith(("cause.", "calendar."))
        }

    assert placeholders("en") == placeholders("de")


def test_an_order_says_who_what_and_when():
    points = [Point(at=NOON, power_w=4200), Point(at=NOON + MINUTE, power_w=11_000)]
    profile = Profile(valid_from=NOON, valid_until=NOON + 90 * MINUTE, points=points)
    order = {"profile": profile, "use_case": "POWER_CURVE", "market_partner_id": "99"}
    assert said(EN, "PROFILE_RECEIVED", **order) == (
        "Power curve for box ordered by market partner 99: consumption at most 4.2 kW to 11 kW,"
        " 11 Jan 2027, 12:00 – 13:30."
    )
    assert said(DE, "PROFILE_RECEIVED", **order) == (
        "Leistungskurve für box angeordnet durch Marktpartner 99: Bezug höchstens 4,2 kW bis 11 kW,"
        " 11.01.2027, 12:00 – 13:30."
    )


@pytest.mark.parametrize(
    ("event", "fields", "words"),
    [
        ("LIMIT_CHANGED", {"limited": True, "power_w": 0}, "is now limited to 0 W"),
        ("LIMIT_CHANGED", {"limited": False}, "is no longer limited"),
        ("LIMIT_CHANGED", {"limited": False, "setpoint_w": 0}, "is now set to 0 W"),
        ("LIMIT_ACCEPTED", {"limited": False, "power_w": 11_000}, "accepted the end of the limit"),
        ("LIMIT_ACCEPTED", {"limited": True, "basis": "DRIVEN_ONLY"}, "Nothing confirms"),
        ("LIMIT_REFUSED", {"limited": True, "power_w": 4200}, "The gateway sent 4.2 kW"),
        ("ACCESS_DENIED", {"count": 1200}, "This happened 1,200 times"),
        ("DEVICE_REMOVED", {"clock_trusted": False}, "clock was not trusted"),
    ],
)
def test_a_sentence_claims_only_what_the_record_says(event, fields, words):
    assert words in said(EN, event, **fields)


def test_the_gateways_reasons_are_translated_and_a_devices_are_quoted():
    reason = "no answer within 60 s; it was delivered; something new"
    assert said(DE, "CONFIRMATION_OVERDUE", reason=reason).endswith(
        "Grund: keine Antwort binnen 60 s; die Vorgabe wurde zugestellt; something new."
    )
    refusal = {"reason": "too coarse\u202e{device}", "ack": Ack(accepted=False)}
    assert said(DE, "PROFILE_REFUSED", **refusal).endswith("Grund: „too coarse {device}“.")


def test_numbers_and_times_follow_the_language():
    assert (EN.power(1_234_567), DE.power(1_234_567)) == ("1,234.567 kW", "1.234,567 kW")
    assert (EN.power(10_000), EN.power(-1500)) == ("10 kW", "-1.5 kW")
    assert [EN.duration(each) for each in (500, 61 * MINUTE, DAY + MINUTE)] == [
        "< 1 s",
        "1 h 1 min",
        "1 d",
    ]
    twice = [DE.clock(parse_time(f"2027-10-31T0{hour}:30:00Z")) for hour in (0, 1, 2)]
    assert twice == ["02:30 CEST", "02:30 CET", "03:30"]
    assert "9999" in DE.moment(parse_time("9999-12-31T23:59:59Z"))


@pytest.mark.parametrize("name", ["", "Europe", "../x", "Mars/Base", "__init__/x", "leapseconds"])
def test_what_is_no_time_zone(name):
    assert find_zone(name) is None


def sheet(say, delimiter, **fields):
    record = Record(number=7, time=NOON, event="PROFILE_REFUSED", cls_id="box", **fields)
    data = csv_heading(say) + csv_rows([record], say)
    assert data.startswith(b"\xef\xbb\xbfnumber") and data.count(b"\r\n") == 2
    return list(csv.reader(io.StringIO(data.decode("utf-8-sig")), delimiter=delimiter))


@pytest.mark.parametrize(
    ("say", "delimiter", "time"),
    [(EN, ",", "2027-01-11 12:00:00"), (DE, ";", "11.01.2027 12:00:00")],
)
def test_csv_suits_each_excel(say, delimiter, time):
    reason = 'Kühlung; "läuft", noch'
    heading, cells = sheet(say, delimiter, reason=reason, power_w=0)
    row = dict(zip(heading, cells, strict=True))
    assert (row["local_time"], row["time"]) == (time, "2027-01-11T11:00:00Z")
    assert (row["reason"], row["power_w"], row["mean_power_w"]) == (reason, "0", "")


@pytest.mark.parametrize("text", ["=1+1", " +1", "-1", "@A1", "\t=A1", "a;=1", 'a,"=1', "a\n=1"])
@pytest.mark.parametrize("delimiter", ",;")
def test_no_cell_is_a_formula_even_in_the_other_excel(text, delimiter):
    for say in (EN, DE):
        cells = sheet(say, delimiter, reason=text, transaction_id=text)[1]
        assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))]


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        *((text, f"'{text}") for text in ("007", "1E5", "3-4", "1.2.3", "1" * 16)),
        *((text, text) for text in ("9900000000003", "1EMH0010599732", "7f0c")),
    ],
)
def test_excel_cannot_lose_part_of_an_id(text, cell):
    assert sheet(EN, ",", transaction_id=text)[1][COLUMNS.index("transaction_id")] == cell
