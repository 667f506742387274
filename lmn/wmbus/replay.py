"""Tells a new telegram from a recorded one that is sent again."""

import hashlib
import json
from decimal import Decimal

from lmn.telegram import Telegram, energy_register
from lmn.wmbus.layers import Envelope
from lmn.wmbus.link import WmbusError
from lmn.wmbus.security import is_protected

# Well below the 256 access numbers, after which a resting meter really does repeat itself.
_REMEMBERED = 32


class ReplayGuard:
    """Mode 7 has an authenticated counter. Mode 5 has none, so there a telegram must differ from
    the last ones, and its energy registers must not be lower than before."""

    def __init__(self, state: bytes, netting: bool) -> None:
        self._netting = netting
        self._counter: int | None
        self._digests: list[str]
        self._energies: dict[str, str]
        self._counter, self._digests, self._energies = json.loads(state or b"[null, [], {}]")

    def state(self) -> bytes:
        return json.dumps([self._counter, self._digests, self._energies]).encode()

    def admit(self, envelope: Envelope, telegram: Telegram) -> bool:
        """False for the latest once more, as a repeater sends it. Raises for an older one."""
        if not is_protected(envelope):
            return True  # Anyone can make one up, so there is nothing to guard.
        encrypted = envelope.content[: envelope.encrypted_bytes]
        digest = hashlib.sha256(encrypted).hexdigest()[:16]
        if self._digests[-1:] == [digest]:
            return False
        if envelope.security_mode == 7 and envelope.authentication:
            self._count(int.from_bytes(envelope.authentication.counter, "little"))
        elif self._counter is not None:
            raise WmbusError("it is in mode 5, but the meter has been using mode 7")
        elif digest in self._digests:
            raise WmbusError("it is a replay of an earlier one")
        elif not self._netting:
            self._compare(telegram)
        self._digests = [*self._digests, digest][-_REMEMBERED:]
        return True

    def _count(self, counter: int) -> None:
        if self._counter is not None and counter <= self._counter:
            raise WmbusError("it is a replay: its message counter has been used before")
        self._counter = counter

    def _compare(self, telegram: Telegram) -> None:
        registers = filter(None, (energy_register(telegram, export) for export in (False, True)))
        energies = {register.obis: register.exact for register in registers}
        if any(now < Decimal(self._energies.get(obis, now)) for obis, now in energies.items()):
            raise WmbusError("it is a replay, or the meter's register has run backwards")
        self._energies.update({obis: str(now) for obis, now in energies.items()})
