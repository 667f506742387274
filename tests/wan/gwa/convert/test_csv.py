import pytest
from hypothesis import given
from hypothesis import strategies as st

from profiles.mapping import to_json
from profiles.refusal import Refusal
from profiles.schema.profile_pb2 import Profile
from profiles.times import parse_time
from wan.gwa.convert.files import Choices, convert
from wan.gwa.convert.table import read_points

CLEAN = """time,power_w
2027-01-11T05:30:00Z,4200
2027-01-11T23:00:00Z,0
2027-07-01T10:00:00Z,11000
2027-07-01T11:15:00Z,
"""
PROFILE = {
    "cls_id": "wallbox-1",
    "use_case": "POWER_CURVE",
    "direction": "CONSUMPTION",
    "valid_from": "2027-01-11T05:30:00Z",
    "points": [
        {"at": "2027-01-11T05:30:00Z", "power_w": 4200},
        {"at": "2027-01-11T23:00:00Z", "power_w": 0},
        {"at": "2027-07-01T10:00:00Z", "power_w": 11000},
        {"at": "2027-07-01T11:15:00Z"},
    ],
}
GERMAN = ["11.01.2027 06:30", "12.01.2027 00:00", "01.07.2027 12:00", "01.07.2027 13:15"]
LOCAL = ["2027-01-11 06:30", "2027-01-12 00:00", "2027-07-01 12:00", "2027-07-01 13:15"]
KILOWATTS = ["4,2", "0", "11", ""]
WATTS = ["4200", "0", "11000", ""]


def table(header="Zeit;Leistung (kW)", row="{};{}", times=GERMAN, powers=KILOWATTS, end="\n"):
    rows = [row.format(*cells) for cells in zip(times, powers, strict=True)]
    return end.join([header, *rows] if header else rows) + end


def converted(content, **choices):
    data = content if isinstance(content, bytes) else content.encode()
    return to_json(convert(data, Choices(Profile(cls_id="wallbox-1"), **choices), now=0))


TITLED = "Fahrplan für die Wärmepumpe; Süd – Januar\nStand:;10.01.2027\n\n" + table()
FORMS = {
    "clean": CLEAN,
    "semicolon and decimal comma": table(),
    "tab": table("Zeit\tkW", "{}\t{}"),
    "comma with quoted decimal comma": table("Zeit,kW", '{},"{}"'),
    "power first": table("Leistung [kW];Zeit", "{1};{0}"),
    "power first, commas": table("power_w,time", "{1},{0}", LOCAL, WATTS),
    "unit in the cell": table("Zeit;Leistung", powers=["4,2 kW", "0 W", "11000W", ""]),
    "unit in the cell over the header's": table(powers=["4200 W", "0", "11", ""]),
    "unit in a column": table("Zeit;Wert;Einheit", "{};{};kW"),
    "unit in a second header": table("Zeit;Leistung\n;kW"),
    **{
        f"unit as in {title}": table(f"Zeit;{title}")
        for title in ("PowerKW", "LeistungInkW", "P (k W)", "KiloWatt", "POWER_KW")
    },
    "unit spelled out": table("Zeit;Leistung in Watt", powers=WATTS),
    "no header": table("", powers=["4,2 kW", "0 kW", "11 kW", ""]),
    "title but no header": table("Fahrplan", powers=["4,2 kW", "0 kW", "11 kW", ""]),
    "thousands": table("Zeit;W", powers=["4.200", "0", "11.000", ""]),
    "thousands and decimals": table("Zeit;W", powers=["4.200,00", "0,00", "11.000,00", ""]),
    "English thousands": table("time,W", '{},"{}"', LOCAL, ["4,200", "0", "11,000", ""]),
    "spaced thousands": table("Zeit;W", powers=["4\u202f200", "0", "11\u00a0000", ""]),
    "three decimals": table(powers=["4,200", "0", "11,000", ""]),
    "three decimals shown by another row": table(powers=["4.200", "0.000", "11.000", ""]),
    "scientific": table("Zeit;W", powers=["4,20E+03", "0", "1,1E+04", ""]),
    "binary fraction": table(powers=["4,199999999999999", "0", "11", ""]),
    "local ISO times": table(times=LOCAL),
    "offsets": table(
        times=[
            "2027-01-11T06:30+01:00",
            "2027-01-11T23:00:00.000Z",
            "2027-07-01 12:00 +0200",
            "01.07.2027 13:15 MESZ",
        ]
    ),
    "short dates": table(
        times=["11.1.27 6:30", "12.1.27", "Do, 1.7.27, 12:00 Uhr", "1.7.27 1:15 PM"]
    ),
    "midnight as 24:00": table(times=[GERMAN[0], "11.01.2027 24:00", *GERMAN[2:]]),
    "UTC in the header": CLEAN.replace("time", "time (UTC)").replace("Z,", ","),
    "UTC+0 in the header": CLEAN.replace("time", "time (UTC+00:00)").replace("Z,", ","),
    "UTC in a title": "All times in UTC (no DST)\n" + CLEAN.replace("Z,", ","),
    "UTC in a comment": "# Zeitzone: UTC\n" + CLEAN.replace("Z,", ","),
    "UTC in a name": CLEAN.replace("time", "timeUtc").replace("Z,", ","),
    "date and time apart": table("Datum;Uhrzeit;kW", times=[t.replace(" ", ";") for t in GERMAN]),
    "month names": table(
        times=["11. Januar 2027 06:30", "12 Jan 2027", "1. Juli 2027 12:00", "01-Jul-2027 13:15"]
    ),
    "full-width digits": table(powers=["４，２", "０", "11", ""]),
    "header in a comment": "# " + table(),
    "row in a comment": table("Zeit;kW\n#01.01.2027;1\n-;-"),
    "code fence": f"```csv\n{table()}```",
    "title": TITLED,
    "title with a comma": "Plan, Januar\n" + table(),
    "padded title": "Plan;;\n;;\n" + table("Zeit;kW;", "{};{};"),
    "separator line and comment": "sep=;\n# für Januar\n" + table(),
    "empty rows": table(end="\n\n ; \n"),
    "empty first column": table(";Zeit;kW", ";{};{}"),
    "row numbers and remarks": table("Nr;Zeit;kW;Bemerkung", "7;{};{};geprüft"),
    "last cell left out": table().replace(";\n", "\n"),
    "quotes and spaces": table('"Zeit"; "kW"', '"{}"; " {} "'),
    "newest first": table(times=GERMAN[::-1], powers=KILOWATTS[::-1]),
    "a row twice": table() + f"{GERMAN[0]};4,2\n",
    "CRLF": table(end="\r\n"),
    "CR": table(end="\r"),
    **{
        encoding: TITLED.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_profile_of_the_clean_file(form):
    assert converted(FORMS[form]) == PROFILE


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (table("Zeit;Leistung"), "line 2: '4,2' has no unit"),
        (table("Zeit;Energie (kWh)"), "line 2: '4,2' has no unit"),
        ("Zeit;kW\n11.01.2027 06:30;4 kWh", "line 2: '4 kWh' is in kWh"),
        ("Plan\n\nZeit;kW\n31.10.2027 02:30;4", "line 4: '31.10.2027 02:30' occurs twice"),
        ("Zeit;kW\n28.03.2027 02:00;4", "line 2: '28.03.2027 02:00' does not exist"),
        ("Zeit;kW\n01/02/2027 06:30;4", "line 2: .* may have the day or the month first"),
        ("Zeit;kW\n31.02.2027 06:30;4\n01.03.2027;5", "line 2: .* is not a real time"),
        ("Zeit;kW\nmorgen;4\n01.03.2027;5", "line 2: 'morgen' is not a time"),
        ("1l.01.2027;4 kW\n01.03.2027;5 kW", "line 1: '1l.01.2027' is not a time"),
        ("Zeit;kW\n01.03.2027;5\n;4", "line 3: the time is missing"),
        ("Zeit;kW\n01.03.2027;4.200", "line 2: '4.200' may mean 4.2 or 4200 kW"),
        ("time,W\n2027-03-01,4.000", "line 2: '4.000' may mean 4 or 4000 W"),
        ("time,kW\n2027-03-01,4,2", "line 2: has more cells .* in quotes"),
        ("time,kW,note\n2027-03-01,4,2,checked", "line 2: has more cells .* in quotes"),
        ("Zeit;kW\n01.03.2027 06:30-06:45;4", "line 2: .* is a span of time"),
        ("Datum;Zeit;kW\n01.03.2027;06:30 - 06:45;4", "line 2: .* is a span of time"),
        ("Zeit (UTC+1);kW\n01.03.2027;4\n01.07.2027;5", "line 3: .* or German time"),
        ("2027-03-01,4,2 kW", "line 1: has more cells"),
        ("Zeit;W\n01.03.2027;4200,5", "line 2: .* not a whole number of watts"),
        ("Zeit;kW\n01.03.2027;-4", "line 2: '-4' is negative"),
        ("Zeit;kW\n01.03.2027;n/a\n02.03.2027;1", "line 2: 'n/a' is not a power"),
        ("kW;Zeit\n4;01.03.2027\n#DIV/0!;02.03.2027", "line 3: '#DIV/0!' is not a power"),
        ("Zeit;kW\n01.03.2027;4\n####;5", "line 3: '####' is not a time"),
        ("Zeit;kW\n46398,25;4", "line 2: no date here"),
        ("Zeit;kW\n01.03.2027;1e30", "line 2: '1e30' is more than"),
        ("Zeit;%\n01.03.2027;60", "line 2: '60' is a percentage"),
        ("Zeit;kW\n01.03.2027;4\n01.03.2027;5", "line 3: has the same time as line 2"),
        ("Von;Bis;kW\n01.03.2027;02.03.2027;4", "line 1: there are two times"),
        ("Zeit;Bezug kW;Einspeisung kW\n01.03.2027;4;5", "line 1: .* more than one power column"),
        ('Zeit;kW;Text\n01.03.2027;4;"a\n02.03.2027;5;b', "line 2: a quotation mark is not closed"),
        ("Zeit\n01.03.2027\n02.03.2027", "line 2: no power column"),
        ("Zeit;kW\n", "line 1: no date here"),
        ("", "is empty"),
        pytest.param("a\n" * 50_000, "line 40200: there are too many rows", id="endless"),
        (b"PK\x03\x04abc", "save the sheet as CSV"),
        (b"\xff\xfeZ\x00e", "is not UTF-16"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_line_and_cause(content, cause):
    with pytest.raises(Refusal, match=cause):
        converted(content)


def test_an_offset_settles_the_doubled_hour():
    points = converted("Zeit;kW\n31.10.2027 02:30+02:00;4\n31.10.2027 02:30+01:00;5")["points"]
    assert [point["at"] for point in points] == ["2027-10-31T00:30:00Z", "2027-10-31T01:30:00Z"]


@pytest.mark.parametrize(
    "content", ["t;kW\n2027-03-01T06:30-05:00;4", "t (UTC-5);kW\n2027-03-01 06:30;4"]
)
def test_an_offset_west_of_greenwich_is_read(content):
    assert converted(content)["valid_from"] == "2027-03-01T11:30:00Z"


def test_percent_of_the_rated_power_is_rounded_down():
    profile = converted("Zeit;Leistung %\n01.03.2027;33,3", rated_power_w=1001)
    assert profile["points"][0]["power_w"] == 333


def test_more_points_than_a_gateway_takes_are_refused(monkeypatch):
    monkeypatch.setattr("wan.gwa.convert.daily.MOST_POINTS", 3)
    with pytest.raises(Refusal, match="has 4 points; the most is 3"):
        converted(CLEAN)


CELLS = st.sampled_from([*GERMAN, *KILOWATTS, "06:30", "kW", "Zeit", "4.200 W", '"', "x", "."])


@given(st.lists(st.lists(CELLS, max_size=4), max_size=5), st.sampled_from(";,\t"))
def test_any_table_gives_points_or_a_refusal(rows, delimiter):
    try:
        assert converted("\n".join(delimiter.join(row) for row in rows))["points"]
    except Refusal as refusal:
        assert str(refusal).startswith(("line ", "is empty"))


@pytest.mark.parametrize(
    "above",
    [
        "Exported at 10:00 AM UTC\nt",
        "Erstellt um 10:00 Uhr (UTC)\nt",
        "# Ortszeit, nicht UTC\nt",
        "Times in UTC\nt (MEZ)",
    ],
)
def test_a_title_that_merely_mentions_utc_leaves_german_time(above):
    assert list(read_points(f"{above};kW\n2027-03-01 06:30;4")) == [
        parse_time("2027-03-01T05:30:00Z")
    ]
