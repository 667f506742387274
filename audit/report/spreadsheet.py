"""The log as CSV that Excel opens by a double click."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator

from audit.report.sentences import tell
from audit.report.wording import Wording, printable
from audit.schema.record_pb2 import Event, Record
from profiles.schema.profile_pb2 import Direction
from profiles.times import format_time

_NUMBERS = ("revision", "power_w", "setpoint_w", "mean_power_w")
_TEXTS = (
    "reason",
    "cls_id",
    "plant",
    "profile_id",
    "transaction_id",
    "market_id",
    "market_partner_id",
    "meter_id",
)
COLUMNS = ("number", "local_time", "event", "text", *_TEXTS, "direction", *_NUMBERS, "time")

# Excel splits at its own locale's separator, even inside quotes that do not start its cell.
_FORMULA = re.compile(r"""(^|[;,])(?=[\s"]*[=+\-@＝＋－＠])""")
# What Excel would turn into a date, or into a number that loses digits.
_CONVERTIBLE = re.compile(r"(?![1-9]\d{0,14}$)\s*\d[\d\s.,:/%-]*([eE][+-]?\d+)?")


def _as_text(text: str) -> str:
    text = _FORMULA.sub(r"\1'", printable(text))
    return f"'{text}" if _CONVERTIBLE.fullmatch(text) else text


def _row(record: Record, say: Wording) -> Iterator[object]:
    told, local = tell(record, say), say.local(record.time)
    yield record.number
    yield f"{local:%d.%m.%Y %H:%M:%S}" if say.language == "de" else f"{local:%Y-%m-%d %H:%M:%S}"
    yield Event.Name(record.event)
    yield _as_text(" ".join([told.text, *told.notes]))
    yield from (_as_text(getattr(record, name)) for name in _TEXTS)
    yield Direction.Name(record.direction) if record.HasField("direction") else ""
    # Whole numbers only, which every locale reads alike.
    yield from (getattr(record, name) if record.HasField(name) else "" for name in _NUMBERS)
    yield format_time(record.time)


def _lines(rows: Iterable[Iterable[object]], say: Wording) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=";" if say.language == "de" else ",").writerows(rows)
    return text.getvalue().encode()


def csv_heading(say: Wording) -> bytes:
    """Without the byte-order mark Excel assumes a code page, and a `sep=` line would cancel it."""
    return codecs.BOM_UTF8 + _lines([COLUMNS], say)


def csv_rows(records: Iterable[Record], say: Wording) -> bytes:
    return _lines((_row(record, say) for record in records), say)
