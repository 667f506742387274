"""Identities on disk, and programs and libraries other than ours that connect with them."""

import asyncio
import ssl
from dataclasses import dataclass
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric import ec

from smgw.tls.certificates import Identity, make_identity, save_identity

CURVES = {
    curve.name: curve()
    for curve in (
        ec.SECP256R1,
        ec.SECP384R1,
        ec.BrainpoolP256R1,
        ec.BrainpoolP384R1,
        ec.BrainpoolP512R1,
    )
}


@dataclass
class Party:
    identity: Identity
    certificate: Path
    key: Path

    @property
    def der(self):
        return self.identity.der


def party(folder, name, curve="secp256r1", **options):
    identity = make_identity(name, CURVES[curve], hosts=["127.0.0.1"], **options)
    paths = folder / f"{name}-{curve}.crt", folder / f"{name}-{curve}.key"
    save_identity(identity, *paths)
    return Party(identity, *paths)


def stdlib_client(trusted, own=None, version=None):
    """As strict as the default context of Python 3.13."""
    context = ssl.create_default_context(cafile=trusted)
    context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
    if own:
        context.load_cert_chain(own.certificate, own.key)
    if version:
        context.minimum_version = context.maximum_version = version
    return context


async def run(*command, stdin=b"", env=None):
    """The exit code, and standard output and error together."""
    process = await asyncio.create_subprocess_exec(
        *map(str, command),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
        env=env,
    )
    try:
        async with asyncio.timeout(60):
            output, _ = await process.communicate(stdin)
    finally:
        if process.returncode is None:
            process.kill()
    return process.returncode, output.decode(errors="replace")
