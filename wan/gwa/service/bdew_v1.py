"""Version 1.0.0 of BDEW's control API. No other module knows its paths, names or formats.

Every call is a POST without a body. The data travel in the query, objects as JSON.
"""

import re
import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from http import HTTPStatus

from profiles import strict_json
from profiles.refusal import Forbidden, Malformed, NotFound, Refusal
from profiles.strict_json import JsonObject, quoted
from profiles.times import SECOND, Micros, format_time, parse_time
from wan.gwa.service.market_ids import LOCATION_ID
from wan.gwa.service.order import Answer, Callback, Instruction, Order, Reason

Pairs = Iterable[tuple[str, str]]

METHOD = "POST"
ACCEPTED = HTTPStatus.ACCEPTED
# "[Post]" is literal text in the published paths.
_PREFIX = "/[Post]/steuerbefehl/"
_LIMIT, _RELEASE = "commandControl", "commandRegular"
_COMMANDS = {"konfiguration": _LIMIT, "initialZustand": _RELEASE}
_POWER, _FROM, _UNTIL = "maximumPowerValue", "executionTimeFrom", "executionTimeUntil"

# The published patterns are not anchored, and that of the power admits an empty text.
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE | re.ASCII)
_KILOWATTS = re.compile(r"(?=.)\d{0,6}(\.\d{1,3})?", re.ASCII)
_WHOLE_SECONDS = r"20\d\d-\d\d-\d\dT\d\d:\d\d:\d\d"
_EXECUTION_TIME = re.compile(rf"{_WHOLE_SECONDS}Z", re.ASCII)
_CREATION_TIME = re.compile(rf"{_WHOLE_SECONDS}(\.\d{{1,4}})?Z", re.ASCII)

# Spelled as in the published `required` lists; the `properties` beside them have typos.
_ANSWERS = {
    Answer.POSSIBLE: (
        "vorlaeufigePositiveAntwort",
        "preliminaryResultPositive",
        {"preliminaryStatePositive": "possible"},
    ),
    Answer.IMPOSSIBLE: (
        "vorlaeufigeNegativeAntwort",
        "resultNegative",
        {"stateNegative": "failed"},
    ),
    Answer.UNKNOWN: ("informationAnweisung", "stateUnknown", {"stateUnknown": "unknown"}),
    Answer.SUCCEEDED: ("positiveAntwort", "resultPositive", {"statePositive": "succeeded"}),
    Answer.FAILED: ("negativeAntwort", "resultNegative", {"stateNegative": "failed"}),
}
_REASONS = {
    Reason.COMMUNICATION_FAILURE: "communicationFailure",
    Reason.OVERLOAD: "overload",
    Reason.UNABLE: "unable",
}


@dataclass(frozen=True)
class Call:
    path: str
    query: dict[str, str]
    headers: dict[str, str]


def command_at(path: str) -> str | None:
    """The name of the command that a decoded path takes, if it takes one."""
    name = path.removeprefix(_PREFIX).removesuffix("/")
    return _COMMANDS.get(name) if path.startswith(_PREFIX) else None


def status_of(refusal: Refusal) -> HTTPStatus:
    """The API knows only 400, 401, 404, 405 and 500."""
    if isinstance(refusal, Forbidden):
        return HTTPStatus.UNAUTHORIZED
    if isinstance(refusal, NotFound):
        return HTTPStatus.NOT_FOUND
    return HTTPStatus.INTERNAL_SERVER_ERROR if refusal.status >= 500 else HTTPStatus.BAD_REQUEST


def read_order(command: str, headers: Pairs, query: Pairs, partner_id: str, now: Micros) -> Order:
    headers, query = list(headers), list(query)
    transaction_id = _checked("transactionId", _single("transactionId", headers), _UUID, "a UUID")
    key = transaction_id
    if initial := _single("initialTransactionId", headers):
        key = _checked("initialTransactionId", initial, _UUID, "a UUID")
    _time("creationDateTime", _single("creationDateTime", headers), _CREATION_TIME)
    location_id = _checked(
        "locationId", _single("locationId", query), LOCATION_ID, "a NeLo or SR id"
    )
    fields = _object(command, _single(command, query))
    start = _time(_FROM, fields.pop(_FROM, None), _EXECUTION_TIME)
    power_w = end = None
    if command == _LIMIT:
        power_w = _watts(fields.pop(_POWER, None))
        if (until := fields.pop(_UNTIL, None)) is not None:
            end = _time(_UNTIL, until, _EXECUTION_TIME)
            if end <= start:
                raise Malformed(f"{_UNTIL}: must be after {_FROM}")
    # A misspelt end that was passed over would make a limit last for ever.
    for name in fields:
        raise Malformed(f"{command}: {quoted(name)} is an unknown field")
    instruction = Instruction(location_id, power_w, start, end)
    return Order(partner_id, transaction_id, key.lower(), now, instruction)


def _single(name: str, pairs: Pairs) -> str | None:
    values = [value for key, value in pairs if key.lower() == name.lower()]
    if len(values) > 1:
        raise Malformed(f"{name}: is given twice")
    return values[0] if values else None


def _checked(name: str, value: object, pattern: re.Pattern[str], kind: str) -> str:
    if value is None:
        raise Malformed(f"{name}: is required")
    if not isinstance(value, str) or not pattern.fullmatch(value):
        raise Malformed(f"{name}: {quoted(str(value))} is not {kind}")
    return value


def _time(name: str, value: object, pattern: re.Pattern[str]) -> Micros:
    text = _checked(name, value, pattern, "a UTC time such as 2027-01-15T16:00:00Z")
    try:
        return parse_time(text)
    except ValueError as error:
        raise Malformed(f"{name}: {error}") from None


def _watts(value: object) -> int:
    # The schema asks for text, but its own example is a number.
    text = str(value) if type(value) in (int, Decimal) else value
    return int(Decimal(_checked(_POWER, text, _KILOWATTS, 'kilowatts such as "4.2"')) * 1000)


def _object(name: str, text: str | None) -> JsonObject:
    if text is None:
        raise Malformed(f"{name}: is required")
    try:
        return strict_json.loads(text.encode(errors="replace"))
    except Malformed as error:
        raise Malformed(f"{name}: {str(error).removeprefix('body: ')}") from None


def write_callback(callback: Callback, now: Micros) -> Call:
    headers = {
        "transactionId": callback.transaction_id,
        "creationDateTime": format_time(now - now % 1000),
    }
    if callback.attempts:
        headers["transactionId"] = str(uuid.uuid4())
        headers["initialTransactionId"] = callback.transaction_id
    order = callback.order
    query = {"locationId": order.instruction.location_id}
    if callback.answer is Answer.INFORMATION:
        name, (parameter, fields) = "information", _command(order.instruction)
        query["partnerId"] = order.partner_id
    else:
        name, parameter, fields = _ANSWERS[callback.answer]
        query["referenceId"] = order.transaction_id
        if callback.reason:
            fields = {**fields, "reasonNegative": _REASONS[callback.reason]}
    query[parameter] = strict_json.dumps(fields).decode()
    return Call(f"{_PREFIX}{name}/", query, headers)


def _command(instruction: Instruction) -> tuple[str, dict[str, str]]:
    times = {_FROM: instruction.start, _UNTIL: instruction.end}
    fields = {name: format_time(at - at % SECOND) for name, at in times.items() if at is not None}
    if instruction.power_w is None:
        return _RELEASE, fields
    return _LIMIT, {_POWER: f"{Decimal(instruction.power_w) / 1000:f}", **fields}
