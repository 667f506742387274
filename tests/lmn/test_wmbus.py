import contextlib
import json
from decimal import Decimal

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from lmn.capture import read_capture
from lmn.faults import Damage
from lmn.obis import IMPORT_ENERGY
from lmn.wmbus.link import WmbusError
from lmn.wmbus.port import RadioMeter, RadioPort
from lmn.wmbus.records import read_values
from smgw.cli import main
from tests.support.lmn_bus import Recorder
from tests.support.meters import Pty, running
from tests.support.shared import SHARED, needs_shared
from tests.support.waiting import eventually
from tests.support.wmbus import (
    ADDRESS,
    KEY,
    RADIO_ID,
    energy,
    format_a,
    format_b,
    frame,
    mode5,
    mode7,
    plain,
)


def decode(content, key=None):
    options = ["--key", key] if key else []
    return CliRunner().invoke(main, ["meter", "decode", "-", "--json", *options], input=content)


@needs_shared
@pytest.mark.parametrize("number", range(9))
def test_published_telegrams(number):
    vectors = json.loads((SHARED / "meters/wmbus.json").read_text(), parse_float=Decimal)
    vector = vectors[number]
    telegram = json.loads(decode(vector["hex"], vector["key"]).stdout, parse_float=Decimal)
    assert telegram["meter_id"] == vector["meter_id"]
    energies = {v["obis"]: v["value"] for v in telegram["values"] if v["unit"] == "Wh"}
    assert energies == vector["expect"]
    if vector["key"]:
        wrong = decode(vector["hex"], "00" * 16)
        assert (wrong.exit_code, wrong.stdout) == (1, "")
        assert "the key is wrong" in wrong.stderr


LONG = mode7(energy(77) + b"\x2f" * 140)
SHORT = mode5(energy(77))


@pytest.mark.parametrize(
    "content",
    [
        SHORT,
        format_a(LONG),
        SHORT.hex(" ").upper(),
        f"\ufeff# from the cellar\r\n{SHORT.hex()}\r\n\r\n",
        f"{LONG.hex()[:96]}\n{LONG.hex()[96:]}\n",
        f"T1;1;1;2026-01-01 10:00:00.000;97;148;{RADIO_ID};0x{SHORT.hex()}\n",
        f'"C1"; 1; 1; 2026-01-01; 97; 148; {RADIO_ID}; "0x{SHORT.hex()}";',
        f"CMODE\r\nb{format_a(SHORT).hex().upper()}801C\r\n",
        f"b{SHORT.hex()}",
        f"bY{format_b(SHORT).hex()}801C",
        f"bY{format_b(LONG).hex()}",
        f"telegram=|{SHORT.hex()[:20]}_{SHORT.hex()[20:]}|",
    ],
    ids=range(12),
)
def test_every_form_gives_the_same_reading(content):
    result = decode(content, KEY.hex())
    assert json.loads(result.stdout)["values"] == [
        {"obis": IMPORT_ENERGY, "value": 77, "unit": "Wh"}
    ]
    assert result.stderr == ""


def flipped(data, at):
    changed = bytearray(data)
    changed[at] ^= 1
    return bytes(changed)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (flipped(format_a(SHORT), -3).hex(), "checksum is wrong"),
        ("bY" + flipped(format_b(SHORT), -3).hex(), "checksum is wrong"),
        (f"T1;0;0;2026-01-01 10:00:00.000;9;9;{RADIO_ID};0x{SHORT.hex()}", "checksum is wrong"),
        (f"T1,1,1,2026-01-01,9,9,{RADIO_ID},0x{SHORT.hex()}", "a line of rtl-wmbus is not like"),
        (SHORT[:-1].hex(), "shorter than its length"),
        (SHORT.hex() + "0", "odd number"),
        (flipped(LONG, -1).hex(), "MAC does not match"),
        (frame(LONG[30:]).hex(), "no message counter and MAC"),
        (mode5(energy(1), key=bytes(16)).hex(), "the key is wrong"),
        (frame(b"\x7a\x01\x00\x10\x0d" + bytes(16)).hex(), "security mode 13"),
        (plain(b"\x04\x03\x01").hex(), "ends inside a data record"),
    ],
    ids=range(11),
)
def test_a_bad_telegram_names_its_cause_and_gives_no_values(content, cause):
    result = decode(content, KEY.hex())
    assert (result.exit_code, result.stdout) == (1, "")
    assert cause in result.stderr


def test_a_missing_or_malformed_key_is_named():
    assert "no key is given" in decode(SHORT).stderr
    assert "32 hex digits" in decode(SHORT, "abc").stderr


def test_what_follows_the_encrypted_part_of_mode_5_is_not_believed():
    (telegram,) = read_capture(mode5(b"", tail=energy(5)), KEY)
    assert telegram.values == ()


@pytest.mark.parametrize(("error", "values"), [(0x00, [50]), (0x15, []), (0x18, [])])
def test_a_record_with_an_error_code_counts_only_if_that_says_none(error, values):
    (telegram,) = read_capture(plain(bytes([0x02, 0x84, error, 5, 0])))
    assert [value.exact for value in telegram.values] == values


def test_a_heat_meter_has_no_electricity_register():
    (telegram,) = read_capture(plain(energy(5), ADDRESS[:-1] + b"\x04"))
    assert telegram.values == ()


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        ("0c 06 78563412", {"1.8.0": 12345678000}),
        ("84 8010 823c 0a000000", {"2.8.4": 1}),
        ("04 8375 0a000000", {"1.8.0": 1}),
        ("01 fb00 03", {"1.8.0": 300000}),
        ("02 2b fbff", {"16.7.0": -5}),
        ("0a 2b 05f0", {"16.7.0": -5}),
        ("01 2b 05 01 ab3c 00", {"1.7.0": 5, "2.7.0": 0}),
        ("0a fdc9fc02 3102 02 fdd9fc03 e803", {"52.7.0": 231, "71.7.0": 1}),
        # Stored, maximum, subunit, the maker's own, invalid, reactive.
        ("41 03 01 11 03 01 8140 03 01 01 83ff01 01 01 03 80 09 03 aa 01 fb02 01", {}),
        ("0d fd0e 02 4142 01 7c 01 41 05 05 2b 00000000 01 03 07 0f 01 03 09", {"1.8.0": 7}),
    ],
)
def test_data_records(records, expected):
    assert {v.obis[4:-4]: v.exact for v in read_values(bytes.fromhex(records))} == expected


class Receiver:
    def __init__(self, key=KEY, netting=False, state=b"", meter_id=RADIO_ID, path=""):
        self.heard, self.port_faults = Recorder(state), []
        self.port = RadioPort(str(path), self.port_faults.append)
        self.port.add(meter_id, RadioMeter(key, netting, self.heard))

    def energies(self, *frames):
        for each in frames:
            self.port.take_line(each.hex())
        return [telegram.value(IMPORT_ENERGY).raw for telegram in self.heard.telegrams]


@pytest.mark.parametrize("mode", [mode5, mode7])
def test_a_replay_is_refused_once_and_for_good(mode):
    old, new = mode(energy(10), 1), mode(energy(20), 2)
    receiver = Receiver()
    assert receiver.energies(old, old, new, new) == [10, 20]
    assert receiver.heard.faults == []
    assert receiver.energies(old, old, mode(energy(20), 3)) == [10, 20, 20]
    assert ["replay" in fault for fault in receiver.heard.faults] == [True]
    assert Receiver(state=receiver.heard.state).energies(old, new, mode(energy(30), 4)) == [30]


def test_an_old_mode_5_telegram_is_known_by_its_register_unless_the_meter_nets():
    frames = (mode5(energy(20), 200), mode5(energy(10), 201))
    assert Receiver().energies(*frames) == [20]
    assert Receiver(netting=True).energies(*frames) == [20, 10]


def test_a_resting_mode_5_meter_may_repeat_itself_after_256_telegrams():
    assert len(Receiver().energies(*(mode5(energy(5), n % 256) for n in range(300)))) == 300


def test_there_is_no_way_down_to_less_protection():
    receiver = Receiver()
    assert receiver.energies(mode7(energy(1)), mode5(energy(2)), plain(energy(3))) == [1]
    assert "has been using mode 7" in receiver.heard.faults[0]
    assert "not encrypted" in receiver.heard.faults[1]
    assert Receiver(key=None).energies(plain(energy(3))) == [3]


def test_a_forged_counter_does_not_lock_the_meter_out():
    forged = mode7(energy(1), 2**32 - 1, key=bytes(16))
    assert Receiver().energies(forged, mode7(energy(2))) == [2]


@pytest.mark.parametrize(
    ("meter_id", "heard"),
    [("1emh0012345678", [1]), (ADDRESS.hex(), [1]), ("1ISK0012345678", []), ("12345679", [])],
)
def test_only_the_configured_meter_is_heard(meter_id, heard):
    receiver = Receiver(meter_id=meter_id)
    assert receiver.energies(mode5(energy(1)), frame(b"\xa0neighbour", bytes(8))) == heard
    assert receiver.heard.faults == receiver.port_faults == []


async def test_a_stick_is_started_and_read_in_pieces(tmp_path):
    receiver = Receiver(path=tmp_path / "cul")
    with Pty(tmp_path / "cul") as pty:
        async with running(receiver.port.run()):
            assert await eventually(pty.read) == b"brc\r\nX21\r\n"
            pty.write(b"\xff" * 2000 + b"\r\nCMODE\r\nb2e44\r\n")
            pty.write(f"b{flipped(format_a(SHORT), 20).hex()}\r\n".encode())
            for byte in f"b{format_a(SHORT).hex()}801C\r\n":
                pty.write(byte.encode())
            assert await eventually(receiver.energies) == [77]
    assert receiver.heard.faults == ["a telegram cannot be read: a frame's checksum is wrong"]


@given(st.binary(max_size=120), st.sampled_from([b"", b"\x78", b"\x7a", b"\x72", b"\x8c\0\0\x90"]))
def test_arbitrary_frames_are_decoded_or_refused(rest, head):
    (found,) = read_capture(frame(head + rest + b"\x2f"), KEY)
    assert isinstance(found, Damage) or len(found.server_id) == 8
    with contextlib.suppress(WmbusError):
        assert all(value.unit in ("Wh", "W", "V", "A") for value in read_values(rest))


@given(
    st.sampled_from(["", "b", "bY", "T1;1;1;;0x", "Ä;"]),
    st.binary(max_size=80),
    st.binary(max_size=3),
)
def test_arbitrary_lines_give_a_keyed_meter_no_reading(start, rest, end):
    receiver = Receiver()
    receiver.port.take_line(start + frame(rest).hex() + end.hex())
    assert receiver.heard.telegrams == []
