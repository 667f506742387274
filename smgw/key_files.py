"""How the gateway's keys lie in its folder, and how they are replaced without a torn state.

A successor is first written to one file of its own. The log then records the change, which makes
it the key in use. Only after that do the usual files follow, at the next start if need be.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from audit.certificates import load_certificates, pem_blocks
from smgw import security_module
from smgw.folder import Folder, FolderError, sync_directory, write_durably
from smgw.security_module import Token
from smgw.tls.certificates import Identity, load_identity, make_identity

# In TLS 1.2 a client with one curve needs a certificate on that curve. Most clients get the first.
_TLS_CURVES = (
    ec.SECP256R1(),
    ec.SECP384R1(),
    ec.BrainpoolP256R1(),
    ec.BrainpoolP384R1(),
    ec.BrainpoolP512R1(),
)
# Evidence must stay checkable with openssl long after the gateway has been retired.
LIFELONG_DAYS = 40 * 365


class Kind(StrEnum):
    TLS = "tls"
    EVIDENCE = "evidence"
    ENCRYPTION = "encryption"


@dataclass(frozen=True)
class KeySet:
    """One certificate, or for TLS one on each curve. A key in a security module has no identity."""

    certificates: Sequence[x509.Certificate]
    identities: Sequence[Identity] = field(default=(), repr=False)

    @classmethod
    def of(cls, identities: Sequence[Identity]) -> "KeySet":
        return cls([each.certificate for each in identities], identities)

    @property
    def fingerprint(self) -> bytes:
        return self.certificates[0].fingerprint(hashes.SHA256())


def to_pem(certificates: Iterable[x509.Certificate]) -> bytes:
    return b"".join(each.public_bytes(serialization.Encoding.PEM) for each in certificates)


def read_certificates(path: Path) -> list[x509.Certificate]:
    try:
        return load_certificates(path.read_bytes())
    except OSError as error:
        raise FolderError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise FolderError(f"{path} {error}") from None


def generate(kind: Kind, gateway_id: str, hosts: Sequence[str], token: Token | None) -> KeySet:
    if kind is Kind.TLS:
        return KeySet.of([make_identity(gateway_id, curve, hosts) for curve in _TLS_CURVES])
    if kind is Kind.ENCRYPTION:
        return KeySet.of([make_identity(f"{gateway_id} encryption")])
    identity = make_identity(f"{gateway_id} evidence", days=LIFELONG_DAYS)
    if token:
        return KeySet([security_module.generate(token, identity.certificate)])
    return KeySet.of([identity])


class KeyFiles:
    """Methods raise OSError, FolderError, or ValueError that names the file."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    def read(self, kind: Kind, *, in_token: bool = False) -> KeySet:
        paths = self._paths(kind)
        if in_token and not paths[0][1].exists():
            return KeySet(read_certificates(paths[0][0])[:1])
        return KeySet.of([load_identity(*pair) for pair in paths])

    def evidence_certificates(self, current: x509.Certificate) -> list[x509.Certificate]:
        """With all earlier ones, newest first."""
        path = self._paths(Kind.EVIDENCE)[0][0]
        return list(dict.fromkeys([current, *(read_certificates(path) if path.exists() else ())]))

    def write(self, kind: Kind, keys: KeySet) -> None:
        """Makes them the usual files, and clears the successor's away. It can be repeated."""
        for index, (certificate_path, key_path) in enumerate(self._paths(kind)):
            certificate = keys.certificates[index]
            if keys.identities:
                write_durably(key_path, keys.identities[index].key_pem, 0o600)
            else:
                key_path.unlink(missing_ok=True)
            is_evidence = kind is Kind.EVIDENCE
            listed = self.evidence_certificates(certificate) if is_evidence else [certificate]
            write_durably(certificate_path, to_pem(listed))
        if kind is Kind.TLS:
            self.publish_tls(keys.certificates)
        self._successor_path(kind).unlink(missing_ok=True)
        sync_directory(self._folder.keys)

    def publish_tls(self, certificates: Iterable[x509.Certificate]) -> None:
        write_durably(self._folder.public / "tls.pem", to_pem(certificates))

    def read_successor(self, kind: Kind) -> KeySet | None:
        path = self._successor_path(kind)
        try:
            data = path.read_bytes()
            certificates = load_certificates(data)
            keys = [der for label, der in pem_blocks(data) if label == "PRIVATE KEY"]
            if not keys:
                return KeySet(certificates)
            return KeySet.of([_identity(*pair) for pair in zip(certificates, keys, strict=True)])
        except FileNotFoundError:
            return None
        except ValueError as error:
            raise FolderError(f"{path} is damaged: {error}") from None

    def write_successor(self, kind: Kind, keys: KeySet) -> None:
        data = to_pem(keys.certificates) + b"".join(each.key_pem for each in keys.identities)
        write_durably(self._successor_path(kind), data, 0o600)

    def pair(self, name: str) -> tuple[Path, Path]:
        """Where a public certificate and its key lie."""
        return self._folder.public / f"{name}.crt", self._folder.keys / f"{name}.key"

    def _successor_path(self, kind: Kind) -> Path:
        return self._folder.keys / f"next-{kind}.key"

    def _paths(self, kind: Kind) -> list[tuple[Path, Path]]:
        if kind is not Kind.TLS:
            return [self.pair(kind)]
        keys = self._folder.keys
        names = (f"tls-{curve.name}" for curve in _TLS_CURVES)
        return [(keys / f"{name}.crt", keys / f"{name}.key") for name in names]


def _identity(certificate: x509.Certificate, der: bytes) -> Identity:
    key = serialization.load_der_private_key(der, None)
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise ValueError("it holds a key that is not on an elliptic curve")
    return Identity(certificate, key)
