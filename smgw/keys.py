"""The gateway's keys. They are read at each use, so that they can be replaced in operation."""

import secrets
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from cryptography import x509

from audit.certificates import check_key
from audit.signer import KeySigner, Signer
from smgw.config import Config
from smgw.folder import FolderError, write_durably
from smgw.key_files import LIFELONG_DAYS, KeyFiles, KeySet, Kind, generate, read_certificates
from smgw.security_module import Token, TokenError, TokenSigner
from smgw.store.database import connect
from smgw.store.state import StateTable
from smgw.tls.certificates import Identity, load_identity, make_identity, save_identity

# State rows {"fingerprint": hex} by kind, written with the record of a change.
KEY_IN_USE = "key in use"
_SECRET_SIZE = 32


@dataclass
class Keys:
    tls: list[Identity]
    evidence: Signer
    # Every evidence certificate that this gateway has had, newest first.
    evidence_certificates: list[x509.Certificate]
    encryption: Identity
    # Never replaced: every EEBUS device would have to be paired again.
    eebus: Identity
    gwa: x509.Certificate
    # Seals the stored state.
    secret: bytes = field(repr=False)


def read_gwa_certificate(path: Path) -> x509.Certificate:
    """The first of a chain is the GWA's own."""
    certificate = read_certificates(path)[0]
    try:
        check_key(certificate)
    except ValueError as error:
        raise FolderError(f"{path} {error}") from None
    return certificate


def token_of(config: Config) -> Token | None:
    return next((each for each in config.features.values() if isinstance(each, Token)), None)


def signer_of(keys: KeySet, token: Token | None) -> Signer:
    if keys.identities:
        return KeySigner(keys.certificates[0], keys.identities[0].key)
    if token is None:
        raise TokenError("the evidence key is in a security module, but none is configured")
    return TokenSigner(token, keys.certificates[0])


def create_keys(config: Config, hosts: Sequence[str]) -> None:
    files = KeyFiles(config.folder)
    for kind in Kind:
        files.write(kind, generate(kind, config.gateway_id, hosts, token_of(config)))
    eebus = make_identity(f"{config.gateway_id} EEBUS", days=LIFELONG_DAYS)
    save_identity(eebus, *files.pair("eebus"))
    write_durably(config.folder.keys / "state.secret", secrets.token_bytes(_SECRET_SIZE), 0o600)


def load_keys(config: Config) -> Keys:
    folder, files, token = config.folder, KeyFiles(config.folder), token_of(config)

    def in_use(kind: Kind) -> KeySet:
        if successor := files.read_successor(kind):
            with closing(connect(folder.database, read_only=True)) as db:
                recorded = StateTable(db, secret).get(KEY_IN_USE, kind)
            if recorded == {"fingerprint": successor.fingerprint.hex()}:
                return successor
        return files.read(kind, in_token=kind is Kind.EVIDENCE and token is not None)

    try:
        for path in sorted(folder.keys.iterdir()):
            if path.suffix in (".key", ".secret") and path.stat().st_mode & 0o077:
                raise FolderError(f"{path} can be read by others; run: chmod 600 {path}")
        secret = (folder.keys / "state.secret").read_bytes()
        evidence = signer_of(in_use(Kind.EVIDENCE), token)
        return Keys(
            tls=list(in_use(Kind.TLS).identities),
            evidence=evidence,
            evidence_certificates=files.evidence_certificates(evidence.certificate),
            encryption=in_use(Kind.ENCRYPTION).identities[0],
            eebus=load_identity(*files.pair("eebus")),
            gwa=read_gwa_certificate(config.gwa_certificate),
            secret=secret,
        )
    except (ValueError, TokenError) as error:
        raise FolderError(str(error)) from None
    except OSError as error:
        raise FolderError(f"{error.filename}: {error.strerror}") from None
    except sqlite3.Error as error:
        raise FolderError(f"{folder.database}: {error}") from None
