"""A meter's printed id (DIN 43863-5) and the server id that stands for it on the wire."""

import re

_PRINTED = re.compile(r"([0-9A-F])([A-Z]{3})([0-9A-F]{2})([0-9]{8,10})")


def printed_id(server_id: bytes) -> str | None:
    """The id on the meter's face, where the server id has such a form."""
    maker = server_id[2:5]
    if len(server_id) != 10 or server_id[0] not in (0x09, 0x0A) or not maker.isalpha():
        return None
    number = int.from_bytes(server_id[6:])
    return f"{server_id[1]:X}{maker.decode()}{server_id[5]:02X}{number:08d}"


def is_id_of(meter_id: str, server_id: bytes) -> bool:
    """Whether `meter_id` is the printed id or the server id in hex, in any case."""
    return meter_id.lower() in (server_id.hex(), (printed_id(server_id) or server_id.hex()).lower())


def server_id_of(meter_id: str) -> bytes:
    """The server id that a base meter with this printed or hex id sends."""
    if (match := _PRINTED.fullmatch(meter_id.upper())) and int(match[4]) < 2**32:
        medium, maker, block, number = match.groups()
        head = bytes([0x0A, int(medium, 16), *maker.encode(), int(block, 16)])
        return head + int(number).to_bytes(4)
    if re.fullmatch(r"([0-9A-Fa-f]{2}){1,14}", meter_id):
        return bytes.fromhex(meter_id)
    raise ValueError(
        f"{meter_id!r} is neither a printed id such as 1EMH0010599732 "
        "nor a server id of up to 14 bytes in hex"
    )
