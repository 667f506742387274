"""Ids, the status word, and which register counts."""

import pytest

from lmn.telegram import Telegram, Value, energy_register
from profiles.meter_id import printed_id, server_id_of
from profiles.meter_status import status_fault
from tests.support.meters import METER_ID, SERVER_ID, telegram_of


def test_a_meter_is_known_by_its_printed_id_or_its_server_id():
    assert SERVER_ID.hex() == "0a01454d480000a1bd34"
    assert printed_id(b"\x09" + SERVER_ID[1:]) == METER_ID
    assert all(map(telegram_of().is_from, (METER_ID.lower(), SERVER_ID.hex().upper())))
    assert not any(map(telegram_of().is_from, ("1EMH0010599733", "10599732", "")))
    older = b"\x06" + SERVER_ID[1:]
    assert printed_id(older) is None
    assert not Telegram(older, None, None, ()).is_from(METER_ID)
    assert server_id_of(older.hex()) == older
    with pytest.raises(ValueError, match="neither a printed id"):
        server_id_of("1EMH009999999999")


@pytest.mark.parametrize(
    ("status", "fault"),
    [
        (0x1DF904, None),
        (0x1E0104, "fatal fault"),
        (0x1C0304, "magnet"),
        (0x1C0504, "terminal cover"),
        (0x0101B2, None),
        (0x000382, None),
        (0x000183, "fatal fault"),
        (0x0001C2, None),
    ],
)
def test_status_words(status, fault):
    assert fault in status_fault(status) if fault else status_fault(status) is None


@pytest.mark.parametrize(
    ("registers", "scaler", "expected"),
    [
        ({"0:1.8.1*255": 3, "0:1.8.0*255": 7, "0:2.8.0*255": 9}, -1, 7),
        ({"0:1.8.1*255": 3, "0:1.8.2*255": 4}, -1, 7),
        ({"0:1.8.1*255": 3, "0:1.8.2*255": 0}, 3, 3),
        ({"0:1.8.1*255": 3, "0:1.8.2*255": 4}, 3, None),
        ({"1:1.8.0*255": 7}, -1, 7),
        ({"1:1.8.0*255": 7, "2:1.8.0*255": 8}, -1, None),
        ({"1:1.8.0*255": 7, "0:1.8.0*255": 8}, -1, 8),
        ({"0:1.8.0*96": 7, "0:2.8.0*255": 9}, -1, None),
    ],
)
def test_the_import_register(registers, scaler, expected):
    values = (Value(f"1-{code}", raw, scaler, "Wh", None) for code, raw in registers.items())
    register = energy_register(telegram_of(*values), export=False)
    assert (register and register.raw) == expected


def test_the_export_register_gets_the_status_that_came_with_the_import_register():
    telegram = telegram_of(
        Value("1-0:1.8.0*255", 1, -1, "Wh", 0x1C0504), Value("1-0:2.8.0*255", 2, -1, "Wh", None)
    )
    assert energy_register(telegram, export=True) == Value("1-0:2.8.0*255", 2, -1, "Wh", 0x1C0504)
