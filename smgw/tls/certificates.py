"""A key with its certificate: making, saving and loading one."""

import ipaddress
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID

from audit.certificates import check_key, load_certificates, pem_blocks
from smgw.folder import write_durably

_P256 = ec.SECP256R1()
_HASHES: dict[int, hashes.SHA384 | hashes.SHA512] = {384: hashes.SHA384(), 512: hashes.SHA512()}
# A peer whose clock is a little behind must not find a new certificate "not yet valid".
_BACKDATING = timedelta(days=1)


@dataclass(frozen=True)
class Identity:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey = field(repr=False)

    @property
    def der(self) -> bytes:
        return self.certificate.public_bytes(serialization.Encoding.DER)

    @property
    def certificate_pem(self) -> bytes:
        return self.certificate.public_bytes(serialization.Encoding.PEM)

    @property
    def key_pem(self) -> bytes:
        return self.key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )


def make_identity(
    common_name: str,
    curve: ec.EllipticCurve = _P256,
    hosts: Sequence[str] = (),
    not_before: datetime | None = None,
    days: int = 3650,
) -> Identity:
    """A new key with a self-signed certificate, which vouches for no other.

    It states no key usage, so that it serves for TLS in both roles and for CMS alike.
    """
    key = ec.generate_private_key(curve)
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])
    start = not_before or datetime.now(UTC)
    builder = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(not_before or start - _BACKDATING)
        .not_valid_after(start + timedelta(days=days))
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        # The key identifiers tell certificates of one name apart in a trust bundle.
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), critical=False
        )
    )
    if hosts:
        names = dict.fromkeys(_alternative_name(host) for host in hosts)
        builder = builder.add_extension(x509.SubjectAlternativeName(names), critical=False)
    return Identity(builder.sign(key, _HASHES.get(curve.key_size, hashes.SHA256())), key)


def load_identity(certificate_path: Path | str, key_path: Path | str) -> Identity:
    """Raises OSError, or ValueError that names the file and the cause. One file may hold both."""
    try:
        certificates = load_certificates(Path(certificate_path).read_bytes())
        check_key(certificates[0])
    except ValueError as error:
        raise ValueError(f"{certificate_path} {error}") from None
    try:
        key = _load_key(Path(key_path).read_bytes())
    except ValueError as error:
        raise ValueError(f"{key_path} {error}") from None
    if certificates[0].public_key() != key.public_key():
        raise ValueError(f"{key_path} is not the key of {certificate_path}")
    return Identity(certificates[0], key)


def save_identity(identity: Identity, certificate_path: Path | str, key_path: Path | str) -> None:
    """Each file is replaced as a whole and is on disk when this returns."""
    write_durably(Path(key_path), identity.key_pem, 0o600)
    write_durably(Path(certificate_path), identity.certificate_pem, 0o644)


def _alternative_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host.strip("[]").partition("%")[0]))
    except ValueError:
        pass
    try:
        return x509.DNSName(host.rstrip(".").encode("idna").decode().lower())
    except UnicodeError:
        raise ValueError(f"{host!r} is neither an IP address nor a host name") from None


def _load_key(data: bytes) -> ec.EllipticCurvePrivateKey:
    keys = [der for label, der in pem_blocks(data) if label.endswith("PRIVATE KEY")]
    try:
        key = serialization.load_der_private_key(keys[0] if keys else data, None)
    except TypeError:
        raise ValueError("is a private key with a passphrase") from None
    except (ValueError, UnsupportedAlgorithm):
        raise ValueError("holds no private key") from None
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise ValueError("is not an elliptic-curve key")
    return key
