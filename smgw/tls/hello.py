"""Reading a ClientHello, to answer with a certificate and a version that the client can use.

OpenSSL holds one ECDSA certificate at a time, so the choice is made before it sees a byte.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

MAX_HELLO_BYTES = 16 * 1024
HANDSHAKE_RECORD = 22

_CLIENT_HELLO = 1
_SUPPORTED_GROUPS = 10
_SIGNATURE_ALGORITHMS = 13
_SUPPORTED_VERSIONS = 43
_TLS_1_2 = 0x0303
_TLS_1_3 = 0x0304


class _Codes(NamedTuple):
    group_1_2: int
    group_1_3: int
    signature_1_3: int


# TLS 1.3 gave the brainpool curves new numbers (RFC 7027, RFC 8734).
_CODES = {
    "secp256r1": _Codes(23, 23, 0x0403),
    "secp384r1": _Codes(24, 24, 0x0503),
    "brainpoolP256r1": _Codes(26, 31, 0x081A),
    "brainpoolP384r1": _Codes(27, 32, 0x081B),
    "brainpoolP512r1": _Codes(28, 33, 0x081C),
}
_BRAINPOOL = [codes for name, codes in _CODES.items() if name.startswith("brainpool")]


@dataclass(frozen=True)
class Offer:
    versions: frozenset[int] = frozenset()
    groups: frozenset[int] = frozenset()
    signatures: frozenset[int] = frozenset()


class Choice(NamedTuple):
    curve: str
    allow_1_3: bool


def choose(offer: Offer, curves: Sequence[str]) -> Choice:
    """The first of our certificates' curves that suits. If none does, OpenSSL will refuse."""
    for_1_2 = [curve for curve in curves if _CODES[curve].group_1_2 in offer.groups]
    for_1_3 = [curve for curve in curves if _CODES[curve].signature_1_3 in offer.signatures]
    # A client that exchanges keys on one curve only most likely expects a certificate on it.
    for_1_3.sort(key=lambda curve: _CODES[curve].group_1_3 not in offer.groups)
    can_1_2 = _TLS_1_2 in offer.versions and for_1_2
    can_1_3 = (
        _TLS_1_3 in offer.versions
        and for_1_3
        and any(codes.group_1_3 in offer.groups for codes in _CODES.values())
    )
    if can_1_2 and (not can_1_3 or _has_brainpool_in_1_2_only(offer)):
        return Choice(for_1_2[0], allow_1_3=False)
    return Choice(for_1_3[0] if can_1_3 else curves[0], allow_1_3=True)


def _has_brainpool_in_1_2_only(offer: Offer) -> bool:
    """Like OpenSSL before 3.2, which in TLS 1.3 would keep its brainpool certificate back."""
    return any(codes.group_1_2 in offer.groups for codes in _BRAINPOOL) and not any(
        codes.signature_1_3 in offer.signatures for codes in _BRAINPOOL
    )


class HelloReader:
    """Joins a ClientHello that is split over any number of segments and records."""

    def __init__(self) -> None:
        self.received = bytearray()
        self._next_record = 0
        self._message = bytearray()

    def feed(self, data: bytes | memoryview) -> Offer | None:
        """None while more is needed. What is no ClientHello offers nothing."""
        self.received += data
        try:
            return self._read_records()
        except ValueError:
            return Offer()

    def _read_records(self) -> Offer | None:
        while header := self.received[self._next_record : self._next_record + 5]:
            if header[0] != HANDSHAKE_RECORD:
                raise ValueError("no handshake")
            end = self._next_record + 5 + int.from_bytes(header[3:])
            if end > MAX_HELLO_BYTES:
                raise ValueError("too long")
            if end > len(self.received):
                break
            self._message += self.received[self._next_record + 5 : end]
            self._next_record = end
            if len(self._message) >= 4 + int.from_bytes(self._message[1:4]):
                return _parse(_Cursor(bytes(self._message)))
        return None


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    def __bool__(self) -> bool:
        return self._position < len(self._data)

    def take(self, size: int) -> bytes:
        start, self._position = self._position, self._position + size
        if self._position > len(self._data):
            raise ValueError("cut off")
        return self._data[start : self._position]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def vector(self, length_size: int) -> "_Cursor":
        return _Cursor(self.take(self.number(length_size)))

    def codes(self, length_size: int) -> frozenset[int]:
        count = self.number(length_size) // 2
        return frozenset(struct.unpack(f">{count}H", self.take(2 * count)))


def _parse(message: _Cursor) -> Offer:
    """RFC 8446, section 4.1.2."""
    if message.number(1) != _CLIENT_HELLO:
        raise ValueError("no ClientHello")
    hello = message.vector(3)
    versions = frozenset([hello.number(2)])
    hello.take(32)  # random
    hello.vector(1)  # session id
    hello.vector(2)  # cipher suites
    hello.vector(1)  # compression methods
    groups = signatures = frozenset[int]()
    extensions = hello.vector(2)
    while extensions:
        kind, content = extensions.number(2), extensions.vector(2)
        if kind == _SUPPORTED_VERSIONS:
            versions = content.codes(1)
        elif kind == _SUPPORTED_GROUPS:
            groups = content.codes(2)
        elif kind == _SIGNATURE_ALGORITHMS:
            signatures = content.codes(2)
    return Offer(versions, groups, signatures)
