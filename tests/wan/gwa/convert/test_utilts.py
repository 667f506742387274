from datetime import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from profiles.mapping import to_json
from profiles.refusal import Refusal
from profiles.schema.profile_pb2 import Profile
from profiles.schema.tariff_pb2 import DailyChange, Tariff
from profiles.tariff import CountingTimes
from profiles.times import SECOND, parse_time
from tests.support.market import GRID, definition, utilts
from tests.support.shared import SHARED, needs_shared
from wan.gwa.convert import daily
from wan.gwa.convert.files import Choices, convert
from wan.gwa.convert.moments import DAY

NOW = parse_time("2026-12-01T12:00:00Z")
CURVE = definition("25009", {"1700": "37.5", "0000": 100, "2030": 80})


def meaning(text, now=NOW, **choices):
    choices = {"rated_power_w": 11_200, "horizon_days": 366} | choices
    data = text if isinstance(text, bytes) else text.encode()
    return convert(data, Choices(Profile(cls_id="wallbox"), **choices), now)


def points(profile, prefix=""):
    pairs = ((point["at"], point.get("power_w")) for point in to_json(profile)["points"])
    return {at.removeprefix(prefix): watts for at, watts in pairs if at.startswith(prefix)}


def test_a_daily_curve_follows_german_time_up_to_its_stated_horizon():
    profile = meaning(utilts(CURVE))
    assert to_json(profile, skip=("points",)) == {
        "cls_id": "wallbox",
        "use_case": "POWER_CURVE",
        "direction": "CONSUMPTION",
        "valid_from": "2026-12-31T23:00:00Z",
        "valid_until": "2028-01-01T23:00:00Z",
        "transaction_id": "T-D1",
        "market_partner_id": GRID,
        "extra": {"repeats_daily_horizon_days": "366"},
    }
    assert points(profile, "2027-01-15T") == {
        "16:00:00Z": 4200,
        "19:30:00Z": 8960,
        "23:00:00Z": 11200,
    }
    assert points(profile, "2027-07-15T") == {
        "15:00:00Z": 4200,
        "18:30:00Z": 8960,
        "22:00:00Z": 11200,
    }


def test_a_daily_definition_with_an_end_is_laid_out_whole_and_not_renewed():
    profile = meaning(utilts(definition("25009", {"0000": 50}, end="202712312300")))
    assert (len(profile.points), dict(profile.extra)) == (365, {})
    assert profile.valid_until == parse_time("2027-12-31T23:00:00Z")


def test_switching_off_is_0_w_and_on_releases():
    changes = {"202701151800": "ZF4", "202612312300": "ZF4", "202701151600": "ZF5"}
    profile = meaning(utilts(definition("25008", changes, end="202712312300")), rated_power_w=None)
    assert to_json(profile)["use_case"] == "SWITCHING_SCHEDULE"
    assert list(points(profile).items()) == [
        ("2026-12-31T23:00:00Z", None),
        ("2027-01-15T16:00:00Z", 0),
        ("2027-01-15T18:00:00Z", None),
    ]


@pytest.mark.parametrize(
    "changes", [{"0000": "NT", "0600": "HT"}, {"202612312300": "NT", "202701010500": "HT"}]
)
def test_counting_times_become_a_tariff(changes):
    tariff = meaning(utilts(definition("25005", changes)), meter_id="1EMH0010599732")
    stages = CountingTimes(tariff)
    assert (tariff.meter_id, tariff.code) == ("1EMH0010599732", "D1")
    assert stages.stage_at(parse_time("2027-01-01T05:59:59+01:00")) == "NT"
    assert stages.stage_at(parse_time("2027-01-01T06:00:00+01:00")) == "HT"


@settings(max_examples=30)
@given(st.sets(st.integers(1, 16)), st.sampled_from(["2027-03-27", "2027-10-30"]))
def test_when_the_clocks_change_a_curve_switches_as_a_tariff_does(quarters, eve):
    pattern = {time(*divmod(15 * each, 60)): each for each in {0, *quarters}}
    changes = [DailyChange(at=f"{at:%H:%M}", stage=str(value)) for at, value in pattern.items()]
    stages = CountingTimes(Tariff(meter_id="m", daily=changes))
    start = parse_time(f"{eve}T21:07:00Z")
    laid_out = daily.expand(pattern, start, start + DAY // 3)
    assert list(laid_out) == sorted(laid_out)
    for moment in range(start, start + DAY // 3, 420 * SECOND):
        assert str(laid_out[max(at for at in laid_out if at <= moment)]) == stages.stage_at(moment)


@pytest.mark.parametrize("days_later", range(2, 7))
def test_a_renewal_is_what_the_file_would_give_then_even_after_a_clock_change(days_later):
    text = utilts(definition("25008", {"0000": "ZF4", "0230": "ZF5", "0245": "ZF4"}))
    pushed = parse_time("2027-03-22T12:00:00Z") + (days_later - 2) * DAY
    profile, later = meaning(text, pushed, horizon_days=4), pushed + 2 * DAY
    assert not daily.is_due(profile, pushed)
    assert daily.is_due(profile, later)
    daily.renew(profile, later)
    fresh = meaning(text, later, horizon_days=4)
    assert profile.valid_from <= later
    assert profile.valid_until == fresh.valid_until
    assert list(profile.points) == fresh.points[-len(profile.points) :]


def test_a_fine_pattern_that_began_long_ago_stays_within_the_limit_of_points():
    changes = {f"{hour:02}{minute:02}": 50 for hour in range(24) for minute in range(0, 60, 10)}
    profile = meaning(utilts(definition("25009", changes, start="202012312300")))
    assert 39_000 < len(profile.points) <= 40_000
    assert profile.valid_from <= NOW < profile.valid_until


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("'", "'\r\n"),
        lambda text: "\n  " + text.replace("'", "' \n\t"),
        lambda text: "\n".join(text[at : at + 23] for at in range(0, len(text), 23)),
        lambda text: text.removeprefix("UNA:+.? '"),
        lambda text: text.replace("UNA:+.", "UNA:+,").replace("37.5", "37,5"),
        lambda text: text.replace("?+", "!").replace("+", "*").replace("!", "+").replace("'", "~"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("M1", "März").encode("latin-1"),
    ],
)
def test_however_it_is_saved_it_means_the_same(saved):
    assert meaning(saved(utilts(CURVE)), horizon_days=3) == meaning(utilts(CURVE), horizon_days=3)


def test_one_of_several_definitions_must_be_chosen():
    text = utilts(CURVE, definition("25009", {"0000": 10}, code="D2"))
    with pytest.raises(Refusal, match=r"'D1'.*'D2'.*--definition"):
        meaning(text)
    assert meaning(text, definition="D2").points[0].power_w == 1120
    with pytest.raises(Refusal, match="--rated-power-w"):
        meaning(text, definition="D2", rated_power_w=None)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("37.5", "100.5", r"line 12, segment 11 \(QTY\+Z40\): '100.5' is not a percentage"),
        ("37.5:P1", "37.5:KWT", "'KWT' is not P1"),
        ("1700:401", "2400:401", "line 11, .* not a time of day"),
        ("1700:401", "2030:401", "line 17, .* given twice"),
        ("1700:401", "202701010000?+00:303", "cannot be mixed"),
        ("1700:401", "202601010000?+00:303", "outside the definition's validity"),
        ("0000:401", "0100:401", "no change lies at 0000"),
        ("202612312300", "202613312300", "line 8, .* not a real time"),
        ("Z13:25009", "Z13:25001", "'25001' is none of"),
        ("DTM+Z34", "DTM+Z99", r"DTM\+Z34 is missing"),
        ("UTILTS", "MSCONS", "not UTILTS"),
        ("SEQ+Z74'\nDTM+Z45:2030:401'\n", "", "the message has 15 segments"),
        ("UNZ+1+R1'", "", "ends before its UNZ"),
        ("UNZ+1+R1'", "UNZ+1", "line 20: the file ends in the middle"),
    ],
)
def test_a_fault_is_named_with_its_place(old, new, cause):
    with pytest.raises(Refusal, match=cause):
        meaning(utilts(CURVE).replace("'", "'\n").replace(old, new))


@given(
    st.integers(0, 400), st.integers(0, 3), st.sampled_from(["", "'", "+", ":", "?", "UNA", "9"])
)
def test_a_damaged_file_gives_a_profile_or_a_refusal(at, lost, put):
    text = utilts(CURVE)
    try:
        assert meaning(text[:at] + put + text[at + lost :], horizon_days=3).points
    except Refusal as refusal:
        assert str(refusal)


@needs_shared
def test_the_constructed_samples():
    def sample(number):
        return meaning(next(SHARED.glob(f"market/*_{number}_*.edi")).read_bytes())

    assert list(points(sample(25009), "2027-02-01T").values()) == [8960, 4200, 11200, 11200]
    assert points(sample(25008), "2027-07-15T") == {"10:00:00Z": 0, "11:30:00Z": None}
    assert [change.stage for change in sample(25005).daily] == ["NT", "ST", "HT", "ST"]
