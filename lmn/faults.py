"""How trouble with a meter is told."""

from collections.abc import Callable
from typing import NamedTuple

# The kind of fault after which a meter's seconds cannot be compared with its earlier ones.
INDEX_JUMP = "index"


class Damage(NamedTuple):
    """Stands in a decoder's output where something could not be read."""

    cause: str


class MeterFault(Exception):
    """Its text is the cause, as it is recorded.

    A fault is reported again and again for as long as it lasts, perhaps in other words, but always
    with the same `kind`. So the gateway can record it once, and see when it is over.
    """

    def __init__(self, kind: str, cause: str) -> None:
        super().__init__(cause)
        self.kind = kind


OnFault = Callable[[MeterFault], None]
