import pytest

from profiles.times import SECOND
from wan.gwa.convert.moments import parse_duration
from wan.gwa.convert.power import parse_power


@pytest.mark.parametrize(
    ("text", "watts"),
    [
        ("4.2kW", 4200),
        ("4,2 kw", 4200),
        ("4.125 kW", 4125),
        ("0W", 0),
        (".5kW", 500),
        ("1.5MW", 1_500_000),
    ],
)
def test_power(text, watts):
    assert parse_power(text) == watts


@pytest.mark.parametrize(
    "text", ["4200", "4.200 W", "4,200 kW", "4mW", "50%", "kW", "1.2.3kW", "٤kW"]
)
def test_what_is_no_certain_power(text):
    with pytest.raises(ValueError, match=r"unit|may mean|not"):
        parse_power(text)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("2h", 7200),
        ("90 min", 5400),
        ("1h30m", 5400),
        ("1,5 H", 5400),
        ("2d", 172_800),
        ("2 hours", 7200),
        ("1 Std", 3600),
    ],
)
def test_duration(text, seconds):
    assert parse_duration(text) == seconds * SECOND


@pytest.mark.parametrize("text", ["2", "0s", "-1h", "1h30", "5ms", "2 months", "99999d", ""])
def test_what_is_no_duration(text):
    with pytest.raises(ValueError, match=r"not a duration|longer than nothing"):
        parse_duration(text)
