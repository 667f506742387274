"""Recordings of real meters and cases from the field."""

import json
from decimal import Decimal

import pytest
from click.testing import CliRunner

from lmn.capture import decode_capture
from lmn.emulator.info import replay_schedule
from lmn.telegram import energy_register
from profiles.meter_status import status_fault
from smgw.cli import main
from tests.support.shared import shared_files

CAPTURES = shared_files("meters/captures/*.bin")


def json_lines(text):
    return [json.loads(line, parse_float=Decimal) for line in text.splitlines()]


@pytest.mark.parametrize("path", CAPTURES + shared_files("meters/cases/*.hex"))
def test_decode_prints_the_expected_values(path):
    expected = json_lines(path.with_suffix(".jsonl").read_text())
    result = CliRunner().invoke(main, ["meter", "decode", str(path), "--json"])
    assert result.exit_code == (0 if expected else 1)
    for printed, wanted in zip(json_lines(result.stdout), expected, strict=True):
        values = printed.pop("values")
        assert [value for value in wanted.pop("values") if value not in values] == []
        assert printed == wanted


@pytest.mark.parametrize("path", CAPTURES)
def test_every_real_meter_has_an_energy_register_and_a_sound_status(path):
    for telegram in decode_capture(path.read_bytes()):
        register = energy_register(telegram, False) or energy_register(telegram, True)
        assert status_fault(register.status) is None


@pytest.mark.parametrize("path", CAPTURES)
def test_a_replay_sends_the_bytes_unchanged(path):
    content = path.read_bytes()
    assert b"".join(piece for _, piece in replay_schedule(content)) == content
