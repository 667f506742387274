"""The points of a CSV file: one time and one power in each row."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta, timezone, tzinfo

from profiles.strict_json import quoted
from profiles.times import Micros
from wan.gwa.convert.moments import GERMANY, parse_moment
from wan.gwa.convert.power import Amount, parse_amount, to_watts, unit_named
from wan.gwa.convert.sheet import (
    Row,
    Sheet,
    is_date,
    is_number,
    names_power,
    read_sheet,
    units_in,
)

_ROWS_SAMPLED = 1000
_GERMAN_OFFSETS = [timezone(timedelta(hours=hours)) for hours in (1, 2)]
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d.*")
_SAYS_UTC = re.compile(
    r"(?:(?<![A-Za-z])(?i:UTC|GMT)|(?<=[a-z])(?:UTC|Utc|GMT))(?![A-Za-z])"
    r"(?: ?([+-])([01]?\d)(?::?([0-5]\d))?)?"
)
# A title must say that it means the table's times, which "exported at 10:00 UTC" does not.
_SAYS_ZONE = re.compile(
    r"(?:\b(?:times|timestamps|(?:uhr)?zeiten|zeitangaben|zeitstempel)(?: are| sind)? in"
    r"|time ?zone|zeitzone)[:= ]+((?:UTC|GMT).*)",
    re.IGNORECASE,
)
_SAYS_GERMAN = re.compile(r"\b(?:MES?Z|CES?T|lo[ck]al|ortszeit)", re.IGNORECASE)


def read_points(text: str, rated_power_w: int | None = None) -> dict[Micros, int | None]:
    """Watts by time, in order of time. `None` releases."""
    sheet = read_sheet(text)
    time_columns = _time_columns(sheet)
    power_columns = _power_columns(sheet, time_columns)
    _check_width(sheet, time_columns + power_columns)
    zone = _zone(sheet, time_columns)
    times = []
    for row in sheet.rows:
        with _cell(row, time_columns) as cell:
            if not all(row[column] for column in time_columns):
                raise row.refusal("the time is missing")
            times.append(parse_moment(cell, zone))
            # People write UTC+1 for German time, and then mean UTC+2 in summer.
            if zone in _GERMAN_OFFSETS and times[-1] != parse_moment(cell):
                raise ValueError(f"may be {zone}, as the file says, or German time; add an offset")
    points: dict[Micros, tuple[int | None, Row]] = {}
    powers = _powers(sheet, power_columns, rated_power_w, _usual_mark(sheet, time_columns[0]))
    for row, time, power_w in zip(sheet.rows, times, powers, strict=True):
        earlier_w, earlier = points.setdefault(time, (power_w, row))
        if earlier_w != power_w:
            raise row.refusal(f"has the same time as line {earlier.line}, but another power")
    return {time: points[time][0] for time in sorted(points)}


@contextmanager
def _cell(row: Row, columns: list[int]) -> Iterator[str]:
    text = " ".join(row[column] for column in columns).strip()
    try:
        yield text
    except ValueError as error:
        raise row.refusal(f"{quoted(text)} {error}") from None


def _columns_of(sheet: Sheet, fits: Callable[[str], object]) -> list[int]:
    """The columns in which at least half of the filled cells fit."""
    balance: dict[int, int] = {}
    for row in sheet.rows[:: len(sheet.rows) // _ROWS_SAMPLED + 1]:
        for column, cell in enumerate(row.cells):
            if cell:
                balance[column] = balance.get(column, 0) + (1 if fits(cell) else -1)
    return sorted(column for column, surplus in balance.items() if surplus >= 0)


def _time_columns(sheet: Sheet) -> list[int]:
    """One column, or a date and a time of day."""
    dates, clocks = _columns_of(sheet, is_date), _columns_of(sheet, _TIME_OF_DAY.fullmatch)
    if len(dates) > 1 or len(clocks) > 1:
        raise (sheet.header or sheet.rows[0]).refusal(
            "there are two times in a row; keep the one from which the power holds"
        )
    if not dates:
        dated = next(row for row in sheet.rows if any(map(is_date, row.cells)))
        dates = [[is_date(cell) for cell in dated.cells].index(True)]
    return dates + [column for column in clocks if column not in dates]


def _power_columns(sheet: Sheet, taken: list[int]) -> list[int]:
    """One column, or a number and its unit."""
    width = len((sheet.header or max(sheet.rows, key=lambda row: len(row.cells))).cells)
    free = [column for column in range(width) if column not in taken]
    with_unit = _columns_of(sheet, lambda cell: is_number(cell) and units_in(cell))
    numeric = _columns_of(sheet, is_number)
    # A line number or a remark may stand beside the power: the strongest sign decides.
    candidates = (
        [column for column in free if units_in(sheet.title(column)) or column in with_unit]
        or [column for column in free if names_power(sheet.title(column))]
        or [column for column in free if column in numeric]
        or free
    )
    if len(candidates) != 1:
        cause = "there is more than one power column; keep one" if candidates else "no power column"
        raise (sheet.header or sheet.rows[0]).refusal(cause)
    units = [column for column in _columns_of(sheet, unit_named) if column not in candidates]
    return candidates + units[:1]


def _check_width(sheet: Sheet, used: list[int]) -> None:
    """A decimal comma in a comma-separated file splits a number into two cells."""
    width = max(max(used) + 1, len(sheet.header.cells) if sheet.header else 0)
    for row in sheet.rows:
        strays = [cell for index, cell in enumerate(row.cells) if index >= width]
        if not sheet.header:
            strays = [cell for index, cell in enumerate(row.cells) if index not in used]
        # A remark may have moved up into the cell that is one too many.
        is_split = sheet.delimiter == "," and len(row.cells) > width and row[used[-1] + 1].isdigit()
        if is_split or any(is_number(cell) or is_date(cell) for cell in strays):
            hint = "; put a number with a decimal comma in quotes" if sheet.delimiter == "," else ""
            raise row.refusal(f"has more cells than the table has columns{hint}")


def _zone(sheet: Sheet, columns: list[int]) -> tzinfo:
    header = " ".join(sheet.title(column) for column in columns)
    titles = [] if _SAYS_GERMAN.search(header) else sheet.preamble
    notes = [zone for row in titles for zone in _SAYS_ZONE.findall(" ".join(row.cells))]
    if (said := next(filter(None, map(_SAYS_UTC.search, [header, *notes])), None)) is None:
        return GERMANY
    offset = timedelta(hours=int(said[2] or 0), minutes=int(said[3] or 0))
    return timezone(-offset if said[1] == "-" else offset)


def _usual_mark(sheet: Sheet, date_column: int) -> str:
    """The decimal mark of the spreadsheets that save such a file."""
    if sheet.delimiter in ";,":
        return "," if sheet.delimiter == ";" else "."
    return "." if re.match(r"\d{4}", sheet.rows[0][date_column]) else ","


def _powers(
    sheet: Sheet, columns: list[int], rated_power_w: int | None, usual_mark: str
) -> Iterator[int | None]:
    amounts: list[Amount | None] = []
    for row in sheet.rows:
        with _cell(row, columns) as cell:
            amounts.append(parse_amount(cell) if row[columns[0]] else None)
    marks = {amount.evident_mark for amount in amounts if amount} - {None}
    known_mark = next(iter(marks)) if len(marks) == 1 else None
    header_units = units_in(sheet.title(columns[0]))
    header_unit = header_units.pop() if len(header_units) == 1 else ""
    for row, amount in zip(sheet.rows, amounts, strict=True):
        if amount is None:
            yield None
            continue
        with _cell(row, columns):
            unit = amount.unit or header_unit
            if not unit:
                raise ValueError("has no unit; write W or kW in the header or in the cell")
            number = amount.number(unit, known_mark, None if marks else usual_mark)
            power_w = to_watts(number, unit, rated_power_w)
        yield power_w
