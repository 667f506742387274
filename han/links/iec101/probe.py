"""A general interrogation as a question that changes nothing. Sans-IO."""

from collections.abc import Callable
from dataclasses import dataclass

from audit.schema.record_pb2 import DEVICE_RESULT
from han.links.iec101.asdu import Asdu, Cause, Type
from han.links.link import Outcome, Result


@dataclass
class Probe:
    report: Callable[[Outcome], None]
    is_sent: bool = False

    def outcome(self, asdu: Asdu, refusal: str | None) -> Outcome | None:
        """None if the message does not answer it. Some stations send values and no confirmation."""
        if not self.is_sent:
            return None
        if asdu.type is Type.INTERROGATION and refusal:
            return Outcome(Result.REFUSED, DEVICE_RESULT, refusal)
        is_confirmation = asdu.type is Type.INTERROGATION and asdu.cause == Cause.CONFIRMATION
        if is_confirmation or (asdu.cause == Cause.INTERROGATED and not refusal):
            return Outcome(Result.ACCEPTED, DEVICE_RESULT)
        return None
