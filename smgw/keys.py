"""The gateway's keys. They are read at each use, so that they can be replaced in operation."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec

from audit.certificates import check_key, load_certificates
from audit.signer import KeySigner, Signer
from smgw.config import Config
from smgw.folder import Folder, FolderError, write_durably
from smgw.tls.certificates import Identity, load_identity, make_identity, save_identity

# In TLS 1.2 a client with one curve needs a certificate on that curve. Most clients get the first.
_TLS_CURVES = (
    ec.SECP256R1(),
    ec.SECP384R1(),
    ec.BrainpoolP256R1(),
    ec.BrainpoolP384R1(),
    ec.BrainpoolP512R1(),
)
_SECRET_SIZE = 32
# Evidence must stay checkable with openssl long after the gateway has been retired.
_EVIDENCE_DAYS = 40 * 365


@dataclass
class Keys:
    tls: list[Identity]
    evidence: Signer
    # Every evidence certificate that this gateway has had.
    evidence_certificates: list[x509.Certificate]
    encryption: Identity
    gwa: x509.Certificate
    # Seals the stored state.
    secret: bytes


def read_certificates(path: Path) -> list[x509.Certificate]:
    try:
        return load_certificates(path.read_bytes())
    except OSError as error:
        raise FolderError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise FolderError(f"{path} {error}") from None


def read_gwa_certificate(path: Path) -> x509.Certificate:
    """The first of a chain is the GWA's own."""
    certificate = read_certificates(path)[0]
    try:
        check_key(certificate)
    except ValueError as error:
        raise FolderError(f"{path} {error}") from None
    return certificate


def _tls_paths(folder: Folder, curve: ec.EllipticCurve) -> tuple[Path, Path]:
    return folder.keys / f"tls-{curve.name}.crt", folder.keys / f"tls-{curve.name}.key"


def _paths(folder: Folder, name: str) -> tuple[Path, Path]:
    return folder.public / f"{name}.crt", folder.keys / f"{name}.key"


def create_keys(folder: Folder, gateway_id: str, hosts: Sequence[str]) -> None:
    tls = [make_identity(gateway_id, curve, hosts) for curve in _TLS_CURVES]
    for curve, identity in zip(_TLS_CURVES, tls, strict=True):
        save_identity(identity, *_tls_paths(folder, curve))
    write_durably(folder.public / "tls.pem", b"".join(each.certificate_pem for each in tls))
    evidence = make_identity(f"{gateway_id} evidence", days=_EVIDENCE_DAYS)
    save_identity(evidence, *_paths(folder, "evidence"))
    save_identity(make_identity(f"{gateway_id} encryption"), *_paths(folder, "encryption"))
    write_durably(folder.keys / "state.secret", secrets.token_bytes(_SECRET_SIZE), 0o600)


def load_keys(config: Config) -> Keys:
    folder = config.folder
    try:
        for path in sorted(folder.keys.iterdir()):
            if path.suffix in (".key", ".secret") and path.stat().st_mode & 0o077:
                raise FolderError(f"{path} can be read by others; run: chmod 600 {path}")
        evidence = load_identity(*_paths(folder, "evidence"))
        return Keys(
            tls=[load_identity(*_tls_paths(folder, curve)) for curve in _TLS_CURVES],
            evidence=KeySigner(evidence.certificate, evidence.key),
            evidence_certificates=read_certificates(folder.public / "evidence.crt"),
            encryption=load_identity(*_paths(folder, "encryption")),
            gwa=read_gwa_certificate(config.gwa_certificate),
            secret=(folder.keys / "state.secret").read_bytes(),
        )
    except OSError as error:
        raise FolderError(f"{error.filename}: {error.strerror}") from None
    except ValueError as error:
        raise FolderError(str(error)) from None
