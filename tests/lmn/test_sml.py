"""SML on data of our own, and against smllib."""

import contextlib
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from smllib import SmlStreamReader

from lmn import crc
from lmn.capture import decode_capture, read_capture
from lmn.faults import Damage
from lmn.obis import ACTIVE_POWER, EXPORT_ENERGY, IMPORT_ENERGY, obis_bytes, obis_text
from lmn.sml import codec
from lmn.sml.codec import ABSENT, SmlError, list_of, octets, signed, unsigned
from lmn.sml.lists import read_telegrams, write_telegram
from lmn.sml.messages import Outgoing, Tag, write_file
from lmn.sml.stream import TelegramStream
from lmn.sml.transport import MAX_FRAME_BYTES, START, Deframer, framed
from lmn.telegram import Telegram, Value
from profiles import strict_json
from tests.support.meters import SERVER_ID, elements, frame_at, in_pieces, telegram_of

ESCAPE = b"\x1b" * 4

values = st.builds(
    Value,
    obis=st.binary(min_size=6, max_size=6).map(obis_text),
    raw=st.integers(-(2**63), 2**64 - 1) | st.sampled_from([0x1B1B1B1B, 0x1B1B1B1B1A000000]),
    scaler=st.integers(-128, 127),
    unit=st.sampled_from(["Wh", "W", "°", None]),
    status=st.none() | st.integers(0, 2**32 - 1),
    signature=st.none(),
)
telegrams = st.builds(
    lambda listed, seconds: telegram_of(*listed, seconds=seconds),
    st.lists(values, max_size=20),
    st.none() | st.integers(0, 2**32 - 1),
)
noise = st.lists(
    st.binary(max_size=9) | st.sampled_from([ESCAPE, START, ESCAPE + b"\x1a", b"\x1b"]), max_size=6
).map(b"".join)


def fed(stream, pieces):
    return [found for piece in pieces for found in stream.telegrams(piece)]


def good(found):
    return [each for each in found if isinstance(each, Telegram)]


def test_the_checksums_have_their_published_check_values():
    assert crc.x25(b"123456789") == 0x906E
    assert crc.sml_crc_holds(b"123456789", 0x6E90)
    assert crc.sml_crc_holds(b"123456789", 0x2189)  # CRC-16/KERMIT
    assert not crc.sml_crc_holds(b"123456789", 0x906E)


@given(elements)
def test_every_element_survives_encoding(pair):
    element, encoded = pair
    assert codec.read_elements(encoded, 0, 1) == ([element], len(encoded))


@given(st.lists(telegrams, max_size=3), st.data())
def test_telegrams_survive_the_line_in_any_pieces(sent, data):
    pieces = data.draw(in_pieces(b"".join(map(write_telegram, sent))))
    assert fed(TelegramStream(), pieces) == sent


@given(noise, noise, st.integers(0, len(frame_at(2)) - 1), st.data())
def test_noise_loses_only_the_telegram_that_it_touches(before, within, cut, data):
    line = before + frame_at(1) + frame_at(2)[:cut] + within + frame_at(3)
    heard = good(fed(TelegramStream(), data.draw(in_pieces(line))))
    assert [t.seconds_index for t in heard if t.seconds_index != 2] == [1, 3]


def test_no_single_flipped_bit_yields_a_value():
    frame = frame_at(1)
    for bit in range(8 * len(frame)):
        damaged = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        heard = good(TelegramStream().telegrams(damaged + frame_at(2)))
        assert [telegram.seconds_index for telegram in heard] == [2]


def test_a_bad_message_checksum_inside_a_good_frame_yields_nothing():
    (frame,) = Deframer().feed(frame_at(1))
    altered = frame.payload.replace((12345).to_bytes(2), (12346).to_bytes(2))
    assert list(read_capture(framed(altered))) == [Damage("a message's checksum is wrong")]


@settings(max_examples=50)
@given(st.binary(max_size=200), elements)
def test_arbitrary_content_is_decoded_or_refused(payload, pair):
    with contextlib.suppress(SmlError):
        assert read_telegrams(b"\x76" + payload) == []
    body = list_of(ABSENT, octets(SERVER_ID), ABSENT, pair[1], list_of(pair[1]), ABSENT, ABSENT)
    (found,) = read_capture(write_file([Outgoing(b"1", Tag.GET_LIST_RESPONSE, body)]))
    assert isinstance(found, Damage) or found.server_id == SERVER_ID


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"\x76" + b"\x71" * 5000, "nested deeper than 16"),
        (b"\x76\xff\x8f\x8f\x8f\x8f\x8f\x0f", "past the end"),
        (b"\x76" + b"\x8f" * 5000, "past the end"),
        (b"\x76\x6a" + bytes(20), "unknown type or length"),
    ],
    ids=range(4),
)
def test_limits_of_size_and_nesting(payload, cause):
    (found,) = read_capture(framed(payload))
    assert cause in found.cause


def test_a_frame_without_an_end_is_given_up():
    found = TelegramStream().telegrams(START + bytes(MAX_FRAME_BYTES) + frame_at(1))
    assert "no end within 8192 bytes" in found[0].cause
    assert found[1].seconds_index == 1


@settings(max_examples=40)
@given(st.lists(values.filter(lambda v: b"\x1b" not in (v.raw % 2**64).to_bytes(8)), max_size=20))
def test_smllib_reads_what_we_write(listed):
    reader = SmlStreamReader()
    reader.add(write_telegram(telegram_of(*listed, seconds=77)))
    opening, response, _ = (m.message_body for m in reader.get_frame().parse_frame())
    assert (opening.server_id, opening.ref_time) == (SERVER_ID.hex(), 77)
    assert response.act_sensor_time == 77
    read = [(e.obis, e.value, e.scaler, e.status) for e in response.val_list[2:]]
    assert read == [(obis_bytes(v.obis).hex(), v.raw, v.scaler, v.status) for v in listed]


def entry(obis, value, scaler=0, status=None, time=ABSENT):
    name = octets(obis_bytes(obis))
    return list_of(
        name, unsigned(status, 4), time, unsigned(27, 1), signed(scaler, 1), value, ABSENT
    )


def decoded(*entries):
    body = list_of(ABSENT, octets(SERVER_ID), ABSENT, ABSENT, list_of(*entries), ABSENT, ABSENT)
    (telegram,) = decode_capture(write_file([Outgoing(b"1", Tag.GET_LIST_RESPONSE, body)]))
    return telegram


@pytest.mark.parametrize(
    ("status", "power", "scaler", "watts"),
    [
        (0x1C0104, "539c40", -2, "400"),  # Importing: a byte too short.
        (0x1C0104, "52c8", 0, "200"),
        (0x1C0104, "54800000", -3, "8388.608"),
        (0x1C0004, "52c8", -2, "2"),
        (0x1C0904, "539c40", -2, "-255.36"),  # Exporting.
        (0x000182, "539c40", -2, "-255.36"),  # The older word has no such bit.
        (None, "539c40", -2, "-255.36"),
        (0x1C0104, "53fffd", 0, "-3"),  # The status lags behind a small export.
        (0x1C0104, "55fffffffd", -2, "-0.03"),
        (0x1C0004, "52fd", 0, "-3"),  # At a standstill it always says "importing".
    ],
)
def test_the_sign_of_the_power(status, power, scaler, watts):
    telegram = decoded(
        entry(IMPORT_ENERGY, unsigned(1, 1), status=status),
        entry(ACTIVE_POWER, bytes.fromhex(power), scaler),
    )
    assert telegram.value(ACTIVE_POWER).exact == Decimal(watts)


def test_entries_without_a_number_are_skipped_and_a_bare_time_counts():
    telegram = decoded(
        entry(IMPORT_ENERGY, ABSENT, time=unsigned(0, 1)),
        entry(IMPORT_ENERGY, codec.boolean(True), time=unsigned(70000, 3)),
        entry(EXPORT_ENERGY, signed(5, 5), time=unsigned(9, 1)),
    )
    assert (telegram.seconds_index, [v.raw for v in telegram.values]) == (70000, [5])


def test_values_are_printed_digit_for_digit():
    telegram = decoded(entry(IMPORT_ENERGY, unsigned(2**64 - 1, 8), scaler=-4))
    assert b'"value":1844674407370955.1615,' in strict_json.dumps(telegram.to_json())


def dump(line_format):
    frame = frame_at(1)
    rows = ((at, frame[at : at + 16]) for at in range(0, len(frame), 16))
    return "\n".join(line_format(at, row) for at, row in rows).encode()


@pytest.mark.parametrize(
    "content",
    [
        frame_at(1).hex(" ").upper().encode("utf-16"),
        frame_at(1).hex(":").encode("utf-16-le"),
        f"Zähler im Keller\r\n{frame_at(1).hex()[:33]}\r\n{frame_at(1).hex()[33:]}".encode(
            "cp1252"
        ),
        b"\xef\xbb\xbf" + ", ".join(f"0x{byte:02X}" for byte in frame_at(1)).encode(),
        (frame_at(2).hex()[:-9] + frame_at(1).hex()).encode(),
        dump(lambda at, row: f"{at:08x}: {row.hex(' ', -2):<39}  ..v.cafe"),
        dump(lambda at, row: f"{at:08x}  {row.hex(' '):<48}  |..#.cafe|"),
    ],
    ids=range(7),
)
def test_hex_as_people_save_it(content):
    assert decode_capture(content) == decode_capture(frame_at(1)) != []


@pytest.mark.parametrize("count", [0, 15, 16, 255, 256])
def test_a_long_list_counts_its_entries(count):
    assert codec.read_elements(list_of(*[ABSENT] * count), 0, 1)[0] == [[None] * count]
