import datetime
import json
from zoneinfo import ZoneInfo

import pytest
from hat.drivers import iec101
from hat.drivers.iec101.encoder import Encoder
from hypothesis import given
from hypothesis import strategies as st

from han.links.iec101 import ft12, time_tag
from han.links.iec101.asdu import (
    Asdu,
    BadAsdu,
    Cause,
    Codec,
    Item,
    Quality,
    Type,
    as_sent,
    as_shown,
)
from han.links.iec101.ft12 import Damage, Deframer, Frame
from profiles.schema.link_pb2 import Iec101Line
from profiles.times import parse_time

SIXTY_PERCENT = bytes.fromhex("68 10 10 68 73 01 32 01 06 00 01 00 BA 01 01 00 00 70 42 00 1C 16")
CODEC = Codec(Iec101Line())
BERLIN = ZoneInfo("Europe/Berlin")


def test_a_set_point_has_the_known_bytes():
    asdu = CODEC.encode(Asdu(Type.SET_POINT, Cause.ACTIVATION, 1, (Item(65978, 60),)))
    assert ft12.encode(0x73, 1, 1, asdu) == SIXTY_PERCENT


@given(st.integers(1, len(SIXTY_PERCENT) - 1))
def test_a_frame_may_arrive_in_pieces_and_after_noise(cut):
    deframer = Deframer(1)
    found = deframer.feed(b"\x00\xff" + SIXTY_PERCENT[:cut]) + deframer.feed(SIXTY_PERCENT[cut:])
    assert found == [Damage("noise on the line"), Frame(0x73, 1, SIXTY_PERCENT[6:-2])]


def test_no_flipped_bit_gives_a_frame():
    # The value holds the single character, which must not be taken for an acknowledgement.
    good = ft12.encode(8, 1, 1, CODEC.encode(Asdu(Type.SCALED, 20, 1, (Item(0xE5, 0xE5),))))
    for bit in range(8 * len(good)):
        spoilt = (int.from_bytes(good) ^ 1 << bit).to_bytes(len(good))
        deframer = Deframer(1)
        found = [item for octet in spoilt for item in deframer.feed(bytes([octet]))]
        assert not any(isinstance(item, Frame) for item in found), spoilt.hex(" ")


def test_a_cut_off_frame_does_not_swallow_the_next():
    deframer = Deframer(1)
    assert deframer.feed(SIXTY_PERCENT[:9]) == []
    assert deframer.line_idle() == Damage("a frame that was cut off")
    assert deframer.feed(b"\xe5") == [Frame(0, None)]


@given(st.sampled_from(Type), st.integers(0, 255), st.binary(max_size=24))
def test_any_message_is_read_or_refused(kind, qualifier, rest):
    try:
        asdu = CODEC.decode(bytes([kind, qualifier & 0x83]) + rest)
    except BadAsdu as error:
        assert "message" in str(error)
    else:
        assert len(asdu.items) == qualifier & 3


INDICATION = iec101.IndicationQuality(False, True, False, False)
MEASUREMENT = iec101.MeasurementQuality(True, False, False, False, True)
BAD = Quality.INVALID | Quality.OVERFLOW


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize(
    ("data", "value", "quality"),
    [
        (iec101.SingleData(iec101.SingleValue.ON, INDICATION), 1, Quality.NOT_TOPICAL),
        (iec101.DoubleData(iec101.DoubleValue.ON, INDICATION), 2, Quality.NOT_TOPICAL),
        (iec101.StepPositionData(iec101.StepPositionValue(-5, True), MEASUREMENT), -5, BAD),
        (iec101.ScaledData(iec101.ScaledValue(-300), MEASUREMENT), -300, BAD),
        (iec101.FloatingData(iec101.FloatingValue(-1.5), MEASUREMENT), -1.5, BAD),
        (
            iec101.BinaryCounterData(
                iec101.BinaryCounterValue(70000), iec101.CounterQuality(True, False, False, 5)
            ),
            70000,
            Quality.INVALID,
        ),
    ],
)
def test_values_from_hat_drivers_are_read_with_short_fields(data, value, quality, timed):
    tag = iec101.Time(iec101.TimeSize.SEVEN, 1250, False, False, 30, False, 6, 1, 11, 1, 27)
    message = iec101.DataMsg(
        False, 0, 7, 300, data, tag if timed else None, iec101.DataResCause.SPONTANEOUS
    )
    sizes = iec101.CauseSize.ONE, iec101.AsduAddressSize.ONE, iec101.IoAddressSize.TWO
    (encoded,) = Encoder(*sizes).encode([message])
    codec = Codec(Iec101Line(cause_octets=1, common_address_octets=1, ioa_octets=2))
    asdu = codec.decode(bytes(encoded))
    time = parse_time("2027-01-11T06:30:01.250Z") if timed else None
    assert (asdu.common_address, asdu.items) == (7, (Item(300, value, quality, time),))
    assert codec.decode(codec.encode(asdu)) == asdu


def test_consecutive_addresses_are_counted_up():
    asdu = CODEC.decode(bytes.fromhex("01 83 14 00 01 00 3A 01 00 01 00 81"))
    assert asdu.items == (Item(314, 1), Item(315, 0), Item(316, 1, Quality.INVALID))


@pytest.mark.parametrize("text", ["2027-10-31T00:30:00Z", "2027-10-31T01:30:00Z"])
def test_the_repeated_hour_of_local_time_is_told_apart(text):
    tag = time_tag.encode(parse_time(text), BERLIN)
    assert tag[3] & 0x1F == 2
    assert time_tag.decode(tag, BERLIN) == parse_time(text)


@pytest.mark.parametrize("tag", ["00 00 80 00 01 01 1B", "00 00 00 00 00 00 00"])
def test_an_invalid_time_is_no_time(tag):
    assert time_tag.decode(bytes.fromhex(tag), datetime.UTC) is None


@given(st.floats(width=32, allow_nan=False, allow_infinity=False))
def test_a_shown_value_is_the_same_on_the_line(value):
    assert as_sent(json.loads(json.dumps(as_shown(value)))) == value
    assert as_shown(as_sent(0.95)) == 0.95
