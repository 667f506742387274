"""Nonces for HTTP Digest, each count of which is good for one request.

A nonce carries its own serial number, age and MAC, so handing one out stores nothing. State is
kept only from the first correct password on.
"""

import hmac
import itertools
import secrets
import struct
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

LIFETIME_S = 600
MAX_SESSIONS = 4096
# A browser's parallel requests overtake each other by at most this many counts.
COUNT_WINDOW = 256

_CONTENT = struct.Struct("!Qd")


@dataclass(slots=True)
class _Session:
    serial: int
    # None once a wrong password has come with this nonce.
    user: str | None
    highest: int = 0
    # Bit n says that the count `highest - n` has been used.
    used: int = 0

    def take(self, count: int) -> bool:
        if count > self.highest:
            self.used = (self.used << min(count - self.highest, COUNT_WINDOW)) % 2**COUNT_WINDOW
            self.highest = count
        behind = self.highest - count
        if behind >= COUNT_WINDOW or self.used >> behind & 1:
            return False
        self.used |= 1 << behind
        return True


class Nonces:
    def __init__(self, monotonic: Callable[[], float]) -> None:
        self._monotonic = monotonic
        self._started = monotonic()
        self._key = secrets.token_bytes(32)
        self._serials = itertools.count(1)
        self._sessions: OrderedDict[str, _Session] = OrderedDict()
        # A nonce up to this serial may have been used and forgotten, so it cannot start anew.
        self._forgotten = 0

    def issue(self) -> str:
        return self._seal(_CONTENT.pack(next(self._serials), self._monotonic() - self._started))

    def use(self, nonce: str, count: int, user: str) -> bool:
        """True if the nonce is ours and fresh, and this count of it is new."""
        serial = self._serial_if_fresh(nonce)
        if serial is None:
            return False
        if nonce not in self._sessions:
            if serial <= self._forgotten:
                return False
            self._sessions[nonce] = _Session(serial, user)
            if len(self._sessions) > MAX_SESSIONS:
                _, idlest = self._sessions.popitem(last=False)
                self._forgotten = max(self._forgotten, idlest.serial)
        self._sessions.move_to_end(nonce)
        return self._sessions[nonce].take(count)

    def is_session_of(self, nonce: str, user: str) -> bool:
        return nonce in self._sessions and self._sessions[nonce].user == user

    def end_session(self, nonce: str) -> None:
        self._sessions[nonce].user = None

    def _seal(self, content: bytes) -> str:
        return (content + hmac.digest(self._key, content, "sha256")[:16]).hex()

    def _serial_if_fresh(self, nonce: str) -> int | None:
        try:
            content = bytes.fromhex(nonce[: 2 * _CONTENT.size])
        except ValueError:
            return None
        if not nonce.isascii() or not hmac.compare_digest(self._seal(content), nonce):
            return None
        serial, issued = _CONTENT.unpack(content)
        return int(serial) if self._monotonic() - self._started - issued <= LIFETIME_S else None
