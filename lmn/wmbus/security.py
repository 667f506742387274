"""OMS security modes 5 (AES-CBC) and 7 (AES-CBC with derived keys and a MAC)."""

import hmac

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC

from lmn.wmbus.layers import Envelope
from lmn.wmbus.link import WmbusError

_FOR_ENCRYPTION, _FOR_MAC = b"\x00", b"\x01"
# Every plain text begins so, which is how a wrong key shows in mode 5.
_FILLER = b"\x2f\x2f"


def _cmac(key: bytes, data: bytes) -> bytes:
    cmac = CMAC(algorithms.AES(key))
    cmac.update(data)
    return cmac.finalize()


def is_protected(envelope: Envelope) -> bool:
    return envelope.security_mode != 0 and envelope.encrypted_bytes > 0


def open_envelope(envelope: Envelope, key: bytes | None) -> bytes:
    """The data records."""
    mode = envelope.security_mode
    if mode not in (0, 5, 7):
        raise WmbusError(f"security mode {mode} is not supported, only 5 and 7")
    if not is_protected(envelope):
        return envelope.content
    if key is None:
        raise WmbusError(f"the telegram is encrypted (mode {mode}) and no key is given")
    if envelope.encrypted_bytes > len(envelope.content):
        raise WmbusError("the telegram ends inside its encrypted part")
    if mode == 5:
        # What follows the encrypted part could come from anyone, so it is left out.
        return _decrypt(envelope, key, envelope.address + bytes([envelope.access_number]) * 8)
    authentication = envelope.authentication
    if authentication is None:
        raise WmbusError("the mode 7 telegram has no message counter and MAC")
    derivation = authentication.counter + envelope.address[2:6] + b"\x07" * 7
    mac = _cmac(_cmac(key, _FOR_MAC + derivation), authentication.covered)
    if not hmac.compare_digest(mac[: len(authentication.mac)], authentication.mac):
        raise WmbusError("the MAC does not match: the key is wrong, or the telegram was altered")
    plain = _decrypt(envelope, _cmac(key, _FOR_ENCRYPTION + derivation), bytes(16))
    return plain + envelope.content[envelope.encrypted_bytes :]


def _decrypt(envelope: Envelope, key: bytes, iv: bytes) -> bytes:
    decryptor = Cipher(algorithms.AES(key), modes.CBC(iv)).decryptor()
    plain = decryptor.update(envelope.content[: envelope.encrypted_bytes])
    if not plain.startswith(_FILLER):
        raise WmbusError("the telegram does not decrypt: the key is wrong")
    return plain
