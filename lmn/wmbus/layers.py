"""The headers between a frame's link layer and its data (EN 13757-7)."""

from dataclasses import dataclass

from lmn.wmbus.link import HEADER_BYTES, WmbusError

# Values of the CI field.
_EXTENDED_LINK_BYTES = {0x8C: 2, 0x8E: 10}
_AUTHENTICATION = 0x90
_LONG_HEADER, _NO_HEADER, _SHORT_HEADER = 0x72, 0x78, 0x7A

# Bits of the authentication layer's fragment control.
_MORE_FRAGMENTS, _HAS_CONTROL, _HAS_LENGTH = 1 << 14, 1 << 13, 1 << 12
_HAS_COUNTER, _HAS_MAC, _HAS_KEY_INFO = 1 << 11, 1 << 10, 1 << 9
# The kinds of AES-CMAC that are long enough to rely on.
_MAC_BYTES = {5: 8, 6: 12, 7: 16}


class Cursor:
    def __init__(self, data: bytes, what: str) -> None:
        self.rest = data
        self._what = what

    def take(self, count: int) -> bytes:
        if count > len(self.rest):
            raise WmbusError(f"the telegram ends inside {self._what}")
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def byte(self) -> int:
        return self.take(1)[0]


@dataclass(frozen=True)
class Authentication:
    counter: bytes
    mac: bytes
    covered: bytes


@dataclass(frozen=True)
class Envelope:
    # Manufacturer, id, version and type: of the meter, which need not be the radio that sent it.
    address: bytes
    content: bytes
    access_number: int = 0
    security_mode: int = 0
    encrypted_bytes: int = 0
    authentication: Authentication | None = None

    @property
    def meter_id(self) -> str:
        return self.address[5:1:-1].hex()

    @property
    def maker(self) -> str:
        code = int.from_bytes(self.address[:2], "little")
        return "".join(chr(64 + (code >> shift & 31)) for shift in (10, 5, 0))

    def is_from(self, meter_id: str) -> bool:
        """By its 8 digits, by the 14 characters of DIN 43863-5, or by its address in hex."""
        meter_id = meter_id.lower()
        printed = (meter_id[1:4], meter_id[6:]) == (self.maker.lower(), self.meter_id)
        return printed or meter_id in (self.meter_id, self.address.hex())


def read_envelope(frame: bytes) -> Envelope:
    address = frame[2:HEADER_BYTES]
    cursor = Cursor(frame[HEADER_BYTES:], "a header")
    kind = cursor.byte()
    if kind in _EXTENDED_LINK_BYTES:
        cursor.take(_EXTENDED_LINK_BYTES[kind])
        kind = cursor.byte()
    authentication = None
    if kind == _AUTHENTICATION:
        header = cursor.take(cursor.byte())
        authentication = _read_authentication(Cursor(header, "a header"), cursor.rest)
        kind = cursor.byte()
    if kind == _NO_HEADER:
        return Envelope(address, cursor.rest)
    if kind == _LONG_HEADER:
        number, maker = cursor.take(4), cursor.take(2)
        address = maker + number + cursor.take(2)
    elif kind != _SHORT_HEADER:
        raise WmbusError(f"telegrams with the CI field {kind:02X} are not supported")
    access_number, _status, blocks, mode = cursor.take(4)
    mode &= 0x1F
    if mode == 7:
        cursor.take(1)  # Which key and which derivation: there is one of each.
    return Envelope(address, cursor.rest, access_number, mode, blocks & 0xF0, authentication)


def _read_authentication(header: Cursor, message: bytes) -> Authentication | None:
    present = int.from_bytes(header.take(2), "little")
    if present & _MORE_FRAGMENTS:
        raise WmbusError("telegrams in several fragments are not supported")
    needed = _HAS_CONTROL | _HAS_COUNTER | _HAS_MAC
    if present & needed != needed:
        return None
    control = header.take(1)
    key_info = header.take(2 if present & _HAS_KEY_INFO else 0)
    counter = header.take(4)
    if (mac_bytes := _MAC_BYTES.get(control[0] & 0x0F)) is None:
        return None
    mac = header.take(mac_bytes)
    length = header.take(2 if present & _HAS_LENGTH else 0)
    return Authentication(counter, mac, control + key_info + counter + length + message)
