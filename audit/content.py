"""Takes an evidence file's JSON apart, into what it states and batches of its records.

`records` only repeats `sealed`. In a file as the gateway writes it, `records` is therefore never
parsed, but compared byte by byte with what `sealed` makes. Any other spelling is parsed whole.
"""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import orjson

from audit.encoding import unb64
from audit.errors import EvidenceError
from audit.leaf import open_sealed
from profiles import strict_json
from profiles.mapping import to_json
from profiles.refusal import Refusal
from profiles.strict_json import JsonObject

_BATCH_BYTES = 256 * 1024
_OPENING = re.compile(rb'(\{"format".*?),"records":\[', re.DOTALL)
_MIDDLE, _END, _COMMA = re.compile(rb'\],"sealed":\['), re.compile(rb"\]"), re.compile(b",")


class OtherSpelling(Exception):
    """The content must be parsed, to see whether it still means the same."""


@dataclass(frozen=True)
class Content:
    # All but `records` and `sealed`.
    statement: JsonObject
    # The entries of `sealed`, with their commas.
    sealed: memoryview | bytes
    # Those of `records`, unless they have been compared already.
    shown: memoryview | bytes | None

    def __reduce__(self) -> tuple[object, ...]:
        """A view cannot be copied."""
        return Content, (
            self.statement,
            bytes(self.sealed),
            None if self.shown is None else bytes(self.shown),
        )

    def batches(self) -> Iterator[bytes]:
        """Each is for `read_batch`."""
        start = 0
        while comma := _COMMA.search(self.sealed, start + _BATCH_BYTES):
            yield bytes(self.sealed[start : comma.start()])
            start = comma.end()
        if self.sealed:
            yield bytes(self.sealed[start:])


def read_batch(batch: bytes) -> list[bytes]:
    try:
        entries = orjson.loads(b"[%b]" % batch)
    except orjson.JSONDecodeError:
        raise OtherSpelling from None
    if not entries:
        raise OtherSpelling
    return [*map(unb64, entries)]


def split_in_place(content: memoryview) -> Content:
    opening = _OPENING.match(content)
    middle = opening and _MIDDLE.search(content, opening.end())
    end = middle and _END.search(content, middle.end())
    if not (opening and middle and end) or not _COMMA.match(content, end.end()):
        raise OtherSpelling
    try:
        # That each is an object by itself proves that the two arrays stand at the top level.
        before = strict_json.loads(opening[1] + b"}")
        after = strict_json.loads(b"{" + content[end.end() + 1 :])
    except Refusal:
        raise OtherSpelling from None
    names = [*before, "records", "sealed", *after]
    if not after or len(set(names)) < len(names):
        raise OtherSpelling
    return Content(
        before | after,
        content[middle.end() : end.start()],
        content[opening.end() : middle.start()],
    )


def split_parsed(document: JsonObject) -> Content:
    shown, sealed = document.pop("records"), document.pop("sealed")
    _compare(shown, sealed)
    return Content(document, memoryview(strict_json.dumps(list(sealed)))[1:-1], None)


def _compare(shown: Sequence[object], sealed: Sequence[str]) -> None:
    for claimed, each in zip(shown, sealed, strict=False):
        record, _ = open_sealed(unb64(each))
        held = to_json(record)
        # Fractions are read as decimals but mapped as floats: compare them as they are written.
        if claimed != held and claimed != strict_json.loads(json.dumps(held).encode()):
            raise EvidenceError(
                f"what is shown as record {record.number} is not what the log holds"
            )
    if len(shown) != len(sealed):
        raise EvidenceError(f"the file shows {len(shown)} records and proves {len(sealed)}")
