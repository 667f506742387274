"""The wake-up packet of BSI TR-03109-1: the GWA asks a gateway to dial in. It is never answered."""

import asyncio
import re
from collections import deque
from collections.abc import Callable, Iterable
from hashlib import sha256
from typing import Any

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import (
    decode_dss_signature,
    encode_dss_signature,
)

from profiles.times import SECOND, Micros

FRESH_S = 30
CHECKS_PER_S = 50

_MAGIC = b"WU\x01"
_PADDING = b"\x0b" * 12
# Format 1, and the OID of BSI's plain ECDSA but for its last arc, which names the hash.
_PLAIN_ECDSA = bytes.fromhex("01 0a 04007f000701010401")
_HASHES: dict[int, hashes.HashAlgorithm] = {
    3: hashes.SHA256(),
    4: hashes.SHA384(),
    5: hashes.SHA512(),
}
_TIME, _SIGNED, _HASH_AT = slice(12, 20), slice(32), 43
_LONGEST = _HASH_AT + 1 + 2 * 66
_DIN_ID = re.compile(r"E([A-Z]{3})([0-9A-F]{2})([0-9]{8})")


def recipient(gateway_id: str) -> bytes:
    """The nine bytes of a DIN 43863-5 id such as ESMG0012345678. Any other id is hashed."""
    if match := _DIN_ID.fullmatch(gateway_id):
        return b"\x0e" + match[1].encode() + bytes.fromhex(match[2]) + int(match[3]).to_bytes(4)
    return sha256(gateway_id.encode()).digest()[:9]


def packet(gateway_id: str, key: ec.EllipticCurvePrivateKey, now: Micros) -> bytes:
    signed = _MAGIC + recipient(gateway_id) + (now // SECOND).to_bytes(8, "little") + _PADDING
    r, s = decode_dss_signature(key.sign(signed, ec.ECDSA(_HASHES[3])))
    size = (key.curve.key_size + 7) // 8
    return signed + _PLAIN_ECDSA + b"\x03" + r.to_bytes(size) + s.to_bytes(size)


def fresh_time(data: bytes, addressee: bytes, now: Micros) -> int | None:
    """The Unix time of a well-formed, fresh packet for this addressee. It costs next to nothing."""
    if not (
        _HASH_AT < len(data) <= _LONGEST
        and data.startswith(_MAGIC + addressee)
        and data[_TIME.stop : _HASH_AT] == _PADDING + _PLAIN_ECDSA
        and data[_HASH_AT] in _HASHES
    ):
        return None
    # The specification is reported to say little-endian and to show big-endian.
    times = int.from_bytes(data[_TIME], "little"), int.from_bytes(data[_TIME], "big")
    return next((time for time in times if abs(time * SECOND - now) < FRESH_S * SECOND), None)


def is_signed_by(data: bytes, certificate: x509.Certificate) -> bool:
    key, signature = certificate.public_key(), data[_HASH_AT + 1 :]
    if not isinstance(key, ec.EllipticCurvePublicKey):
        return False
    size = (key.curve.key_size + 7) // 8
    if len(signature) != 2 * size:
        return False
    der = encode_dss_signature(int.from_bytes(signature[:size]), int.from_bytes(signature[size:]))
    try:
        key.verify(der, data[_SIGNED], ec.ECDSA(_HASHES[data[_HASH_AT]]))
    except InvalidSignature:
        return False
    return True


class WakeUpListener(asyncio.DatagramProtocol):
    def __init__(
        self,
        gateway_id: str,
        signers: Callable[[], Iterable[x509.Certificate]],
        now: Callable[[], Micros],
        latest: int,
    ) -> None:
        """`latest` is the time in the last packet that was taken. Only a later one counts."""
        self._addressee = recipient(gateway_id)
        self._signers = signers
        self._now = now
        self._latest = latest
        # Newest first, so that what a flood left behind does not delay a real packet.
        self._unchecked: deque[tuple[int, bytes]] = deque(maxlen=CHECKS_PER_S)
        self._arrived = asyncio.Event()

    def datagram_received(self, data: bytes, addr: Any) -> None:
        time = fresh_time(data, self._addressee, self._now())
        if time is not None and time > self._latest:
            self._unchecked.append((time, data))
            self._arrived.set()

    async def run(self, woken: Callable[[int], None]) -> None:
        """Calls `woken` with the time in each good packet, until it is cancelled."""
        while True:
            while not self._unchecked:
                self._arrived.clear()
                await self._arrived.wait()
            time, data = self._unchecked.pop()
            if time > self._latest and any(is_signed_by(data, each) for each in self._signers()):
                self._latest = time
                woken(time)
            await asyncio.sleep(1 / CHECKS_PER_S)
