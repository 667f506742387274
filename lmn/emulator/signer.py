"""The signing unit of an emulated meter."""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from audit.meter_signature import SignedRegister, signed_message
from profiles import lmn_assumptions as assumed


class SignedReading(NamedTuple):
    seconds_index: int
    status: int
    registers: list[SignedRegister]
    signature: bytes


class Signer:
    """Works on one order at a time, and needs `takes_s` for it."""

    def __init__(
        self, server_id: bytes, seed: bytes, takes_s: float, clock: Callable[[], float]
    ) -> None:
        # A real meter is born with its key. This one derives it, to be the same after a restart.
        secret = int.from_bytes(hashlib.sha256(server_id + seed).digest()[:31]) + 1
        self._key = ec.derive_private_key(secret, assumed.SIGNATURE_CURVE)
        self.public_key = self._key.public_key()
        self._server_id = server_id
        self._takes_s = takes_s
        self._clock = clock
        self._done: dict[bytes, SignedReading] = {}
        self._at_work: tuple[float, SignedReading] | None = None

    @property
    def public_key_bytes(self) -> bytes:
        return self.public_key.public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)[1:]

    def order(self, seconds_index: int, status: int, registers: list[SignedRegister]) -> bool:
        self._finish()
        if self._at_work:
            return False
        message = signed_message(self._server_id, seconds_index, status, registers)
        r, s = decode_dss_signature(self._key.sign(message, ec.ECDSA(assumed.SIGNATURE_HASH)))
        reading = SignedReading(seconds_index, status, registers, r.to_bytes(32) + s.to_bytes(32))
        self._at_work = (self._clock() + self._takes_s, reading)
        return True

    def fetch(self, obis: bytes) -> SignedReading | None:
        self._finish()
        return self._done.get(obis)

    def _finish(self) -> None:
        if self._at_work and self._clock() >= self._at_work[0]:
            reading, self._at_work = self._at_work[1], None
            self._done[reading.registers[0].obis] = reading
