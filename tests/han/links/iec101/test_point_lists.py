import re
from importlib import resources

import pytest
from hypothesis import given
from hypothesis import strategies as st

from han.links.iec101 import point_list
from han.links.iec101.asdu import as_sent
from han.links.iec101.point_list import LIMIT
from profiles import mapping
from profiles.refusal import Invalid
from profiles.schema.link_pb2 import LinkCommand
from tests.support.iec101_bench import plant
from tests.support.shared import SHARED, needs_shared

OWN = """
direction = "PRODUCTION"
hundred_percent = "die Nennleistung der Übergabestation"
steps_percent = [0, 50, 100]
[points]
active_power_limit = { type = 50, ioa = [1, 2, 3], echo = "back" }
back = { type = 36, ioa = [2, 2, 3] }
"""
EISMAN, MEISSEN = plant("eisman-2016", 333_333), plant("meissen-ev", 333_333)


def rows(spec, start, end, pattern):
    text = next(SHARED.glob(f"specs/{spec}_*.txt")).read_text()
    table = text[text.rindex(start) :].split(end)[0]
    return {tuple(map(int, row)) for row in re.findall(pattern, table, re.MULTILINE)}


def points(name):
    return {(point.type, *point.ioa) for point in point_list.shipped(name).points.values()}


@needs_shared
def test_the_lists_hold_exactly_the_points_of_their_documents():
    table = rows("002", "Tabelle 1: Daten", "Auf Basis", r"\t(\d+)\t(\d+)\t(\d+)\t(\d+)$")
    assert points("eisman-2016") == {(kind, low, mid, high) for kind, high, mid, low in table}
    table = rows("002", "6.3.2 Prozess", "6.4 Spez", r"^(?:SOL|MW|SGA|ME)\t.*?\t(\d+)\t(\d+)\t")
    assert {(mid, low) for _, low, mid, _ in points("eisman-pre-2016")} == table
    table = rows("004", "# Anlage 3", "# Anlage 4", r"\t10\t0\t(\d+)\t(\d+)\t(\d+)\t(\d+)$")
    assert points("meissen-ev") == {(kind, *ioa) for *ioa, kind in table}


@given(st.integers(0, 400_000))
def test_a_limit_is_rounded_down_to_a_permitted_step(power_w):
    for each, steps in ((EISMAN, (0, 30, 60, 100)), (MEISSEN, range(101))):
        best = max(step for step in steps if step * 333_333 <= power_w * 100)
        assert each.step_for(power_w).percent == best
        assert each.step_for(power_w).power_w <= power_w
        assert each.step_for(None).percent == 100


def test_a_link_overrides_addresses():
    assert plant(ioa2=7).ioas[LIMIT] == 186 + 7 * 256 + 65536
    assert plant("eisman-pre-2016", ioa3=2).ioas[LIMIT] == 103 + 92 * 256 + 2 * 65536
    assert plant("meissen-ev", addresses={LIMIT: 1180067}).ioas[LIMIT] == 1180067
    assert plant(link_address=0).link_address == 0


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"link_address": 255}, "link_address: must be from 0 to 254"),
        ({"common_address": 0}, "common_address: must be from 1 to 65534"),
        ({"addresses": {"nope": 1}}, "no point nope"),
        ({"addresses": {LIMIT: 2**24}}, "not from 1 to 16777215"),
        ({"ioa3": 0}, "active_power and source_active_power would both be 414"),
        ({"line": {"time_zone": "../x"}}, "line.time_zone"),
    ],
)
def test_a_bad_override_is_refused(overrides, message):
    with pytest.raises(Invalid, match=message):
        plant(**overrides)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ('"cos_phi", "value": -0.951', as_sent(-0.951)),
        ('"characteristic_mode", "state": "ON"', 2),
        ('"emergency_off"', 1),
        ('"cos_phi", "value": 0.5', "value: must be from -0.999 to -0.8 or 0.8 to 1"),
        ('"cos_phi", "value": 0.9505', "value: must be a multiple of 0.001"),
        ('"cos_phi", "state": "ON"', "value: is required"),
        ('"reactive_power_setpoint", "value": -0.4', "within the rated power"),
        ('"emergency_off", "state": "OFF"', "state: must be ON"),
        ('"emergency_off", "value": 0', "state: must be ON"),
        ('"breaker"', "state: must be OFF or ON"),
        ('"voltage", "value": 1', "command: must be one of"),
        ('"active_power_limit", "value": 100', "limited by a profile"),
    ],
)
def test_a_command_is_held_against_its_list(body, expected):
    command = mapping.parse(LinkCommand, f'{{"command": {body}}}'.encode())
    if isinstance(expected, str):
        with pytest.raises(Invalid, match=expected):
            EISMAN.value_of(command)
    else:
        assert EISMAN.value_of(command) == expected


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")]
)
def test_a_list_is_the_same_however_it_was_saved(encoding, newline):
    text = (resources.files("han.links.iec101") / "lists/eisman-2016.toml").read_text("utf-8")
    saved = text.replace("\n", newline).encode(encoding)
    assert point_list.parse(saved) == point_list.shipped("eisman-2016")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("steps_percent", "step_percent", "did you mean steps_percent"),
        (", 100]", "]", "must hold 100"),
        ("active_power_limit", "limit", "points.active_power_limit: is required"),
        ('"back"', '"bak"', "the list has no point bak"),
        ("type = 36", "type = 30", "type 30 cannot report type 50 back"),
        ("[2, 2, 3]", "[2, 2]", "points.back.ioa: must be 3 octets"),
        ("[2, 2, 3]", "[2, 2, 256]", "must be at most 255"),
        ("[2, 2, 3]", "[2, 2, 3], step = 1", "only type 50"),
        ("[2, 2, 3]", '[2, 2, 3], states = ["ON"]', "no such state"),
        ("[2, 2, 3]", "[2, 2, 3], step = nan", "points.*step: must"),
        ("[points]", "[points", "not TOML.*line 5"),
    ],
)
def test_a_mistake_in_a_list_is_named(old, new, message):
    with pytest.raises(Invalid, match=message):
        point_list.parse(OWN.replace(old, new).encode())


def test_a_code_page_is_not_guessed():
    with pytest.raises(Invalid, match="line 3 is not UTF-8"):
        point_list.parse(OWN.encode("cp1252"))
