import pytest

from profiles.refusal import Invalid
from wan.gwa.ship_qr import DeviceCode, read_qr

SKI = "0123456789abcdef0123456789abcdef01234567"
GROUPED = " ".join(SKI.upper()[at : at + 4] for at in range(0, 40, 4))


@pytest.mark.parametrize(
    ("text", "rated_power_w"),
    [
        (f"SHIP;SKI:{SKI};ID:i:1_u:a;ENDSHIP;", None),
        (f'"ship;BSKI:{"f" * 40};ski: {GROUPED}"\r\n', None),
        (f"SHIP;SKI:{SKI},ID:box;NOMINALPOWER:0,11000;ENDSHIP;", 11_000),
        (f"SHIP;SKI:{SKI};NOMINALPOWER:-8000,0", 8000),
        (f"SHIP;SKI:{SKI};NOMINALPOWER:-8000,5000;", None),
    ],
)
def test_the_ski_and_a_single_rating_are_read(text, rated_power_w):
    assert read_qr(text) == DeviceCode(SKI, rated_power_w)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("https://example.org;PIN:1234", "does not begin with SHIP"),
        ("SHIP;PIN:1234;ENDSHIP;", "no SKI"),
        (f"SHIP;SKI:{SKI[1:]};PIN:1234", "it has 39"),
        (f"SHIP;SKI:{SKI};PIN:1234;SKI:{'f' * 40}", "more than one"),
    ],
)
def test_a_refusal_names_the_cause_but_no_secret(text, cause):
    with pytest.raises(Invalid, match=cause) as refusal:
        read_qr(text)
    assert "1234" not in str(refusal.value)
