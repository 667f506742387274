"""A market partner's order and the answers to it, apart from any version of the API."""

import enum
from dataclasses import dataclass

from profiles.times import Micros


@dataclass(frozen=True)
class Instruction:
    location_id: str
    # None lifts the limit.
    power_w: int | None
    start: Micros
    end: Micros | None = None


@dataclass(frozen=True)
class Order:
    partner_id: str
    transaction_id: str
    # The same for every attempt to send this order.
    key: str
    received_at: Micros
    instruction: Instruction


class Answer(enum.Enum):
    POSSIBLE = "POSSIBLE"
    IMPOSSIBLE = "IMPOSSIBLE"
    UNKNOWN = "UNKNOWN"
    SUCCEEDED = "SUCCEEDED"
    FAILED = "FAILED"
    # To another entitled party: this order was carried out.
    INFORMATION = "INFORMATION"


class Reason(enum.Enum):
    COMMUNICATION_FAILURE = "COMMUNICATION_FAILURE"
    OVERLOAD = "OVERLOAD"
    UNABLE = "UNABLE"


@dataclass(frozen=True)
class Callback:
    """An answer on its way to a partner."""

    transaction_id: str
    recipient_id: str
    order: Order
    answer: Answer
    reason: Reason | None = None
    attempts: int = 0
