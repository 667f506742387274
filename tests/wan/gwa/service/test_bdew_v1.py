import json
import uuid

import pytest

from profiles.refusal import Malformed
from profiles.times import parse_time
from tests.support.market import GRID, LOCATION, check_against_openapi
from tests.support.shared import needs_shared
from wan.gwa.service import bdew_v1
from wan.gwa.service.market_ids import check_digit
from wan.gwa.service.order import Answer, Callback, Instruction, Reason

ID = "3F2B8C1E-5A47-4D09-9B6E-2C7D1E0A4F55"
FROM, UNTIL = "2027-01-15T16:00:00Z", "2027-01-15T18:00:00Z"


def read(command=None, headers=None, query=()):
    fields = {"maximumPowerValue": "4.2", "executionTimeFrom": FROM, "executionTimeUntil": UNTIL}
    given = {"transactionid": ID, "creationDateTime": "2027-01-15T15:59:30.1704Z"} | (headers or {})
    text = command if isinstance(command, str) else json.dumps(fields | (command or {}))
    pairs = [("locationId", LOCATION), ("commandControl", text), *query]
    kept = [(name, value) for name, value in given.items() if value is not None]
    return bdew_v1.read_order("commandControl", kept, pairs, GRID, now=0)


def test_an_order_is_read():
    order = read()
    assert (order.transaction_id, order.key) == (ID, ID.lower())
    assert order.instruction == Instruction(LOCATION, 4200, parse_time(FROM), parse_time(UNTIL))


@pytest.mark.parametrize(
    ("value", "watts"),
    [("0", 0), (".5", 500), ("999999.999", 999_999_999), ("1.001", 1001), (24.123, 24_123)],
)
def test_kilowatts_become_exact_watts(value, watts):
    assert read({"maximumPowerValue": value}).instruction.power_w == watts


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        *(
            ({"command": {"maximumPowerValue": value}}, "maximumPowerValue: ")
            for value in (
                "",
                "4,2",
                "-1",
                "4.2kW",
                "1.2345",
                "1234567",
                "4\n",
                "1e3",
                True,
                None,
                [],
            )
        ),
        ({"command": {"executionTimeFrom": "2027-01-15T16:00:00+01:00"}}, "executionTimeFrom: "),
        ({"command": {"executionTimeFrom": "2027-02-30T16:00:00Z"}}, "not a real time"),
        ({"command": {"executionTimeUntil": FROM}}, "must be after"),
        ({"command": {"executionTimeUntill": UNTIL}}, "unknown field"),
        ({"command": "{"}, "commandControl: not JSON"),
        ({"command": "[]"}, "commandControl: must be a JSON object"),
        ({"headers": {"transactionid": None}}, "transactionId: is required"),
        ({"headers": {"transactionid": "7"}}, "not a UUID"),
        ({"headers": {"initialTransactionId": "7"}}, "initialTransactionId: "),
        ({"headers": {"creationDateTime": "today"}}, "creationDateTime: "),
        ({"query": [("locationId", LOCATION)]}, "locationId: is given twice"),
    ],
)
def test_a_refusal_names_the_parameter(arguments, cause):
    with pytest.raises(Malformed, match=cause):
        read(**arguments)


@needs_shared
@pytest.mark.parametrize("answer", Answer)
def test_every_callback_fits_the_published_api(answer):
    reasons = Reason if answer in (Answer.FAILED, Answer.IMPOSSIBLE) else [None]
    for attempts, reason in enumerate(reasons):
        callback = Callback(str(uuid.uuid4()), GRID, read(), answer, reason, attempts)
        check_against_openapi(bdew_v1.write_callback(callback, parse_time(FROM) + 123_456))


def test_check_digits():
    for location_id in "E1234848431", "C816417ST77", "D417MLM8164", "51238696012":
        assert check_digit(location_id) == location_id[-1]
    assert check_digit("C1234848431") == "3"
