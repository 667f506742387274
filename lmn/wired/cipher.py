"""The symmetric channel over which a meter is paired. It is our own design, not the FNN's.

The gateway sends a nonce. The meter answers with its own, and an empty sealed message that proves
its key. From then on each message is sealed with AES-GCM and counted.
"""

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from lmn.faults import MeterFault


class PairingCipher:
    def __init__(self, sending_key: bytes, receiving_key: bytes) -> None:
        self._sending, self._receiving = AESGCM(sending_key), AESGCM(receiving_key)
        self._sent = self._received = 0

    def seal(self, plain: bytes) -> bytes:
        self._sent += 1
        return self._sending.encrypt(self._sent.to_bytes(12), plain, None)

    def open(self, sealed: bytes) -> bytes:
        self._received += 1
        try:
            return self._receiving.decrypt(self._received.to_bytes(12), sealed, None)
        except InvalidTag:
            raise MeterFault("key", "pairing failed: the key is wrong for this meter") from None
