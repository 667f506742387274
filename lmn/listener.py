"""What reading a meter needs from the rest of the gateway."""

from typing import Protocol

from lmn.telegram import Telegram


class MeterListener(Protocol):
    """One for each meter. None of these may block."""

    def on_telegram(self, telegram: Telegram) -> None: ...

    def on_fault(self, cause: str) -> None: ...

    def recall(self) -> bytes:
        """What was last remembered about this meter, even before a restart; at first nothing."""

    def remember(self, state: bytes) -> None: ...
