"""The messages of an EDIFACT interchange, with the place of every segment for error messages."""

import re
from dataclasses import dataclass
from typing import Any

from pydifact.exceptions import EDISyntaxError
from pydifact.parser import Parser
from pydifact.segments import SegmentFactory

from profiles.refusal import Invalid

_DEFAULT_ADVICE = "UNA:+.? '"


@dataclass(frozen=True)
class Segment:
    line: int
    number: int
    tag: str
    elements: list[list[str]]

    def value(self, element: int, component: int = 0) -> str:
        try:
            return self.elements[element][component]
        except IndexError:
            return ""

    @property
    def name(self) -> str:
        """The tag with its qualifier, as the handbooks write it: `DTM+Z34`."""
        return f"{self.tag}+{self.value(0)}"

    def refusal(self, cause: str) -> Invalid:
        return Invalid(f"line {self.line}, segment {self.number} ({self.name[:16]}): {cause}")


class _Unvalidated(SegmentFactory):
    """pydifact has no directory D.18A and would warn of that at every segment."""

    @staticmethod
    def create_segment(name: str, *elements: Any, **_: Any) -> Any:
        return SegmentFactory.create_segment(name, *elements, validate=False)


def is_edifact(text: str) -> bool:
    return re.match(r"\s*(UNA[^\w\s]{2}|UN[BH]\+)", text) is not None


def read_messages(text: str) -> list[list[Segment]]:
    """Each message from its UNH to its UNT. The counts show a file that was cut or edited."""
    segments = _segments(text)
    messages: list[list[Segment]] = []
    message: list[Segment] = []
    for segment in segments:
        if message or segment.tag == "UNH":
            message.append(segment)
        elif segment.tag not in ("UNB", "UNZ", "UNG", "UNE"):
            raise segment.refusal("stands outside a message")
        if segment.tag == "UNT":
            if segment.value(0).lstrip("0") != str(len(message)):
                raise segment.refusal(f"the message has {len(message)} segments")
            messages.append(message)
            message = []
    if not segments:
        raise Invalid("line 1: holds no segment")
    if message or not messages:
        raise segments[-1].refusal("the file ends before a message's UNT")
    if segments[0].tag == "UNB" and segments[-1].tag != "UNZ":
        raise segments[-1].refusal("the file ends before its UNZ")
    return messages


def _segments(text: str) -> list[Segment]:
    position = len(text) - len(text.lstrip())
    advice = _DEFAULT_ADVICE
    if text.startswith("UNA", position):
        advice = text[position : position + len(advice)].ljust(len(advice))
        position += len(advice)
    release, terminator = re.escape(advice[6]), re.escape(advice[8])
    # pydifact knows no positions, so it gets one segment at a time.
    pattern = re.compile(rf"\s*+((?:{release}.|[^{release}{terminator}])*+{terminator})", re.DOTALL)
    parser = Parser(_Unvalidated())
    segments: list[Segment] = []
    line, counted = 1, 0
    while match := pattern.match(text, position):
        line += text.count("\n", counted, match.start(1))
        counted, position = match.start(1), match.end()
        number = len(segments) + 1
        try:
            # Some senders wrap lines at a fixed width, even within a segment.
            written = match[1].replace("\n", "")
            if not re.match(f"[A-Z]{{3}}{re.escape(advice[4])}", written):
                raise ValueError("no tag")
            _, parsed = parser.parse(advice + written)
        except (EDISyntaxError, IndexError, TypeError, ValueError):
            raise Invalid(f"line {line}, segment {number}: is not an EDIFACT segment") from None
        elements = [item if isinstance(item, list) else [item] for item in parsed.elements]
        segments.append(Segment(line, number, parsed.tag, elements))
    if text[position:].strip():
        last_line = text.rstrip().count("\n") + 1
        raise Invalid(f"line {last_line}: the file ends in the middle of a segment")
    return segments
