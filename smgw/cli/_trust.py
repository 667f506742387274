"""The keys that a reader of evidence brings along."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click
from cryptography import x509
from cryptography.hazmat.primitives.serialization import load_der_public_key

from audit.certificates import load_certificates, pem_blocks
from audit.meter_signature import public_key_from
from audit.witnesses import Anchors, key_bytes
from smgw.cli._options import FILE

F = TypeVar("F", bound=Callable[..., Any])


def trust_options(command: F) -> F:
    for party, whose in (("meter", "A meter's"), ("device", "A device's"), ("gwa", "The GWA's")):
        text = f"{whose} certificate or public key, from another source than the gateway."
        command = click.option(f"--trust-{party}", type=FILE, multiple=True, help=text)(command)
    text = "The gateway's public/evidence.crt."
    return click.option("--trust", type=FILE, multiple=True, required=True, help=text)(command)


def read_trusted(paths: Iterable[Path]) -> list[x509.Certificate]:
    certificates = []
    for path in paths:
        try:
            certificates += load_certificates(path.read_bytes())
        except ValueError as error:
            raise click.ClickException(f"{path} {error}") from None
    return certificates


def read_anchors(gwa: Iterable[Path], device: Iterable[Path], meter: Iterable[Path]) -> Anchors:
    return Anchors(
        *({key for path in paths for key in _keys(path)} for paths in (gwa, device, meter))
    )


def _keys(path: Path) -> list[bytes]:
    data = path.read_bytes()
    for read in (_public_keys, _der_key, _printed_key):
        try:
            if keys := read(data):
                return keys
        except ValueError:
            continue
    return [key_bytes(certificate.public_key()) for certificate in read_trusted([path])]


def _public_keys(data: bytes) -> list[bytes]:
    return [
        key for label, der in pem_blocks(data) if label == "PUBLIC KEY" for key in _der_key(der)
    ]


def _der_key(data: bytes) -> list[bytes]:
    return [key_bytes(load_der_public_key(data))]


def _printed_key(data: bytes) -> list[bytes]:
    """A meter's key as hex digits, the way it stands on the meter."""
    point = bytes.fromhex("".join(data.decode("utf-8-sig").replace(":", " ").split()))
    # With or without the byte that marks an uncompressed point.
    return [key_bytes(public_key_from(point[len(point) % 2 :]))]
