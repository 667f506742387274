"""Base64, as evidence writes hashes and bytes."""

from binascii import a2b_base64, b2a_base64


def b64(data: bytes) -> str:
    return b2a_base64(data, newline=False).decode()


def unb64(text: str) -> bytes:
    return a2b_base64(text, strict_mode=True)
