"""SOCKS 5 (RFC 1928) and its TLS method (draft-ietf-aft-socks-ssl-00), without I/O."""

import struct
from enum import IntEnum
from ipaddress import ip_address
from typing import NamedTuple

VERSION = 5
NO_AUTHENTICATION = (0x00,)
# IANA registered the first; the second is the same number among the private methods.
TLS_METHODS = (0x06, 0x86)

_NO_ACCEPTABLE_METHOD = 0xFF
_CONNECT = 1
_DOMAIN = 3
_ADDRESS_BYTES = {1: 4, 4: 16}
_FRAME = struct.Struct(">BBH")
_FRAME_VERSION = 1
_FRAME_STATES = range(1, 5)  # handshake, options, data, close
# Some clients read the length as a signed number.
_MAX_FRAME_BYTES = 2**15 - 1


class Reply(IntEnum):
    SUCCEEDED = 0
    FAILURE = 1
    NOT_ALLOWED = 2
    HOST_UNREACHABLE = 4
    COMMAND_NOT_SUPPORTED = 7
    ADDRESS_TYPE_NOT_SUPPORTED = 8

    def encode(self) -> bytes:
        # The bound address is 0.0.0.0:0, because the WAN's is none of the device's business.
        return bytes([VERSION, self, 0, 1]) + bytes(6)


class SocksError(ValueError):
    """`farewell` is what the client is told before the connection closes."""

    def __init__(self, cause: str, farewell: bytes = b"") -> None:
        super().__init__(cause)
        self.farewell = farewell


class Destination(NamedTuple):
    host: str
    port: int


def take_greeting(received: bytearray, methods: tuple[int, ...]) -> bytes | None:
    """Removes a complete greeting from the buffer and returns the answer to it."""
    if received and received[0] != VERSION:
        raise SocksError("not SOCKS 5")
    if len(received) < 2 or len(received) < (end := 2 + received[1]):
        return None
    offered = [method for method in received[2:end] if method in methods]
    del received[:end]
    if not offered:
        raise SocksError("no acceptable SOCKS method", bytes([VERSION, _NO_ACCEPTABLE_METHOD]))
    return bytes([VERSION, offered[0]])


def take_request(received: bytearray) -> Destination | None:
    """Removes a complete CONNECT request from the buffer."""
    if len(received) < 5:
        return None
    version, command, _, kind, name_length = received[:5]
    if version != VERSION:
        raise SocksError("not SOCKS 5", Reply.FAILURE.encode())
    if command != _CONNECT:
        raise SocksError("only CONNECT is served", Reply.COMMAND_NOT_SUPPORTED.encode())
    if kind != _DOMAIN and kind not in _ADDRESS_BYTES:
        raise SocksError("unknown address type", Reply.ADDRESS_TYPE_NOT_SUPPORTED.encode())
    start, end = (5, 5 + name_length) if kind == _DOMAIN else (4, 4 + _ADDRESS_BYTES[kind])
    if len(received) < end + 2:
        return None
    address, port = bytes(received[start:end]), int.from_bytes(received[end : end + 2])
    del received[: end + 2]
    host = address.decode("ascii", "replace") if kind == _DOMAIN else str(ip_address(address))
    return Destination(host, port)


class SocksEnvelope:
    """What lies around TLS: a greeting in clear text, then the draft's frames or bare records."""

    def __init__(self) -> None:
        self._received = bytearray()
        self._greeted = False
        self._framed: bool | None = None
        self._left_in_frame = 0
        self._state = _FRAME_STATES[0]

    def unwrap(self, data: bytes | memoryview) -> tuple[bytes, bytes]:
        """What to answer in clear text, and the TLS bytes."""
        self._received += data
        answer = b""
        if not self._greeted:
            answer = take_greeting(self._received, TLS_METHODS) or b""
            self._greeted = bool(answer)
        return answer, self._take_records() if self._greeted and self._received else b""

    def wrap(self, records: bytes) -> bytes:
        if not self._framed:
            return records
        starts = range(0, len(records), _MAX_FRAME_BYTES)
        parts = (records[start : start + _MAX_FRAME_BYTES] for start in starts)
        # The client leads from state to state.
        return b"".join(_FRAME.pack(_FRAME_VERSION, self._state, len(p)) + p for p in parts)

    def _take_records(self) -> bytes:
        received, records = self._received, bytearray()
        if self._framed is None:
            self._framed = received[0] == _FRAME_VERSION
        while received:
            if self._framed and not self._left_in_frame:
                if len(received) < _FRAME.size:
                    break
                version, self._state, self._left_in_frame = _FRAME.unpack_from(received)
                if version != _FRAME_VERSION or self._state not in _FRAME_STATES:
                    raise SocksError("not a SOCKS TLS frame")
                del received[: _FRAME.size]
            part = received[: self._left_in_frame if self._framed else None]
            del received[: len(part)]
            self._left_in_frame -= len(part)
            records += part
        return bytes(records)
