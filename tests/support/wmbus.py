"""wM-Bus telegrams of our own, built without any of the code under test."""

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC

KEY = bytes(range(16, 32))
RADIO_ID = "12345678"
# EMH, the id, version 1, electricity.
ADDRESS = bytes.fromhex("a815785634120102")


def energy(watt_hours):
    return b"\x04\x03" + watt_hours.to_bytes(4, "little")


def frame(rest, address=ADDRESS):
    return bytes([len(rest) + 9, 0x44]) + address + rest


def plain(records, address=ADDRESS):
    return frame(b"\x7a\x01\x00\x00\x00" + records, address)


def _encrypted(records, key, iv):
    padded = b"\x2f\x2f" + records + b"\x2f" * (-(len(records) + 2) % 16)
    return Cipher(algorithms.AES(key), modes.CBC(iv)).encryptor().update(padded)


def mode5(records, access=1, key=KEY, tail=b""):
    secret = _encrypted(records, key, ADDRESS + bytes([access]) * 8)
    return frame(bytes([0x7A, access, 0, len(secret), 5]) + secret + tail)


def _cmac(key, data):
    cmac = CMAC(algorithms.AES(key))
    cmac.update(data)
    return cmac.finalize()


def mode7(records, counter=1, key=KEY):
    count = counter.to_bytes(4, "little")
    secret_key, mac_key = (
        _cmac(key, bytes([d]) + count + ADDRESS[2:6] + b"\7" * 7) for d in (0, 1)
    )
    secret = _encrypted(records, secret_key, bytes(16))
    message = bytes([0x7A, 1, 0, len(secret), 7, 0x10]) + secret
    mac = _cmac(mac_key, b"\x25" + count + message)[:8]
    return frame(b"\x8c\x20\x01\x90\x0f\x00\x2c\x25" + count + mac + message)


def _crc(block):
    crc = 0
    for bit in f"{int.from_bytes(block):0{8 * len(block)}b}":
        crc = (crc << 1 ^ (0x3D65 if crc >> 15 != int(bit) else 0)) & 0xFFFF
    return (crc ^ 0xFFFF).to_bytes(2)


def format_a(data):
    blocks = [data[:10], *(data[at : at + 16] for at in range(10, len(data), 16))]
    return b"".join(block + _crc(block) for block in blocks)


def format_b(data):
    data = bytes([data[0] + (4 if len(data) > 126 else 2)]) + data[1:]
    return b"".join(block + _crc(block) for block in (data[:126], data[126:]) if block)
