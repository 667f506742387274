"""Who a client in the HAN has proved to be."""

from dataclasses import dataclass
from enum import Enum


class Role(Enum):
    """The values are the paper's names."""

    DEVICE = "CLS"
    CONSUMER = "CON"


@dataclass(frozen=True)
class Principal:
    role: Role
    # A device's cls_id or a user's name. A device and a user may share one.
    name: str
