"""Finds the table in a CSV file: its delimiter, its header and its rows."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from profiles.refusal import Invalid
from wan.gwa.convert.daily import MOST_POINTS
from wan.gwa.convert.power import unit_named

# In order of preference: a comma also occurs inside numbers and dates.
_DELIMITERS = ";\t,|"
_ROWS_SAMPLED = 200
_DATE = re.compile(
    r"(?:[A-Za-z]{2,10}\.?,? )?"
    r"\d{1,4}(?:[-/.] ?\d\d?[-/.] ?\d{1,4}|[-. ]{1,2}[A-Za-zä]{3,9}[-. ]{1,2}\d{4})(?!\d)[^;\t|]*"
)
# Neither `#DIV/0!` nor `#NV` nor the `####` of a narrow column is a comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/?[AV]$|#{2,}$)|```")
_NUMBER = re.compile(r"[+\-−]? ?[.,]?\d[\d.,'’ ]*(?:[eE][+-]?\d+)? ?[A-Za-z%]{0,9}")
_WORD = re.compile(r"%|[kKmM]W[a-z]*|[A-ZÄÖÜ]+(?![a-zäöüß])|[A-ZÄÖÜ]?(?:(?!kW)[a-zäöüß])+")
_KILO = re.compile(r"kilo[ _-]?watt|(?<![a-zäöüß])k[ _]w", re.IGNORECASE)
_POWER_WORD = re.compile("power|leistung|limit|grenz|wert|value", re.IGNORECASE)
_TIME_WORD = re.compile("time|zeit|date|datum", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def __getitem__(self, column: int) -> str:
        """Spreadsheets and people leave out the empty cells at the end of a row."""
        return self.cells[column] if column < len(self.cells) else ""

    def refusal(self, cause: str) -> Invalid:
        return Invalid(f"line {self.line}: {cause}")


@dataclass(frozen=True)
class Sheet:
    delimiter: str
    header: Row | None
    rows: list[Row]
    # Titles and comments above the table.
    preamble: list[Row]

    def title(self, column: int) -> str:
        return self.header[column] if self.header else ""


def is_date(cell: str) -> bool:
    """By shape alone, so that a mistyped date is refused and not passed over as a title."""
    return _DATE.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None and not is_date(cell)


def units_in(title: str) -> set[str]:
    """`power_kw`, `PowerkW` and `Leistung [k W]` all end in the word for their unit."""
    words = _WORD.findall(_KILO.sub("kW", title))
    return {unit for word in words if (unit := unit_named(word))}


def names_power(title: str) -> bool:
    return bool(units_in(title) or _POWER_WORD.search(title))


def read_sheet(text: str) -> Sheet:
    delimiter = max(_DELIMITERS, key=lambda candidate: _fit(text, candidate))
    rows = list(itertools.islice(_rows(text, delimiter), MOST_POINTS + _ROWS_SAMPLED))
    if len(rows) == MOST_POINTS + _ROWS_SAMPLED:
        raise rows[-1].refusal(f"there are too many rows; a profile holds {MOST_POINTS:,} points")
    if not rows:
        raise Invalid("is empty")
    data = [row for row in rows if not _COMMENT.match(row[0])]
    dated = [row for row in data if any(map(is_date, row.cells))]
    if not dated:
        raise next(filter(_holds_data, data), rows[0]).refusal(
            "no date here or in any other row; write times such as 11.01.2027 06:30"
        )
    # A title block may hold a date too, but not beside a number.
    first = next((row for row in dated if any(map(is_number, row.cells))), dated[-1])
    above = rows[: rows.index(first)]
    headers = [row for row in above if len(row.cells) > 1 and not _holds_data(row)]
    if not headers:
        start = next(i for i, row in enumerate(data) if len(row.cells) > 1 or _holds_data(row))
        return Sheet(delimiter, None, data[start:], rows[: rows.index(data[start])])
    header = ([row for row in headers if _names_columns(row)] or headers)[-1]
    body = [row for row in data if row.line > header.line and row.cells != header.cells]
    return Sheet(delimiter, header, body, rows[: rows.index(header)])


def _holds_data(row: Row) -> bool:
    return any(is_date(cell) or is_number(cell) for cell in row.cells)


def _names_columns(row: Row) -> bool:
    return any(names_power(cell) or _TIME_WORD.search(cell) for cell in row.cells)


def _fit(text: str, delimiter: str) -> int:
    """How many of the first rows have a date and a number in cells of their own."""
    try:
        sample = list(itertools.islice(_rows(text, delimiter, strict=False), _ROWS_SAMPLED))
    except Invalid:
        return -1
    dated = [row for row in sample if any(map(is_date, row.cells))]
    filled = sum(any(map(is_number, row.cells)) for row in dated)
    return len(dated) + filled + any(len(row.cells) > 1 for row in sample)


def _rows(text: str, delimiter: str, strict: bool = True) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for fields in reader:
            # An open quote takes in the rows after it, which would be lost without a word.
            if strict and any(is_date(part) for part in _later_lines(fields, delimiter)):
                raise Invalid(f"line {line}: a quotation mark is not closed")
            cells = [_unwrapped(field) for field in fields]
            while cells and not cells[-1]:
                cells.pop()
            # A row of dashes is as good as empty.
            if any(sign.isalnum() or sign in "%#" for cell in cells for sign in cell):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise Invalid(f"line {line}: {error}") from None


def _later_lines(fields: list[str], delimiter: str) -> Iterator[str]:
    for field in fields:
        for line in field.split("\n")[1:]:
            yield from (part.strip() for part in line.split(delimiter))


def _unwrapped(field: str) -> str:
    """Without the `="…"` or `'…` that keep a spreadsheet from reformatting a cell."""
    cell = " ".join(field.split())
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.strip("'")
