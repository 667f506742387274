"""What reading a meter needs from the rest of the gateway."""

from collections.abc import Collection
from typing import Protocol

from lmn.faults import MeterFault
from lmn.telegram import Telegram


class MeterListener(Protocol):
    """One for each meter. None of these may block."""

    def on_telegram(self, telegram: Telegram) -> None: ...

    def on_fault(self, fault: MeterFault) -> None: ...

    def watched_registers(self) -> Collection[str]:
        """The OBIS codes that a limit is being held against right now."""

    def recall(self) -> bytes:
        """What was last remembered about this meter, even before a restart; at first nothing."""

    def remember(self, state: bytes) -> None: ...

    def pin(self, public_key: bytes) -> None:
        """Remembers the meter's signing key, at once and on record."""
