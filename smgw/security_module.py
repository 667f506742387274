"""Evidence keys that are made in a PKCS#11 token and never leave it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils
from cryptography.hazmat.primitives.serialization import load_der_public_key

from audit.certificates import ski
from audit.cms import der

# A module that is initialised without callbacks may be entered by one thread at a time.
_lock = threading.Lock()


class TokenError(OSError):
    """Like a failing disk, it may pass: the next use starts afresh."""


@dataclass(frozen=True)
class Token:
    module: Path
    label: str
    pin_file: Path


@dataclass
class _Login:
    session: Any = None
    keys: dict[bytes, Any] = field(default_factory=dict)
    refused_pin: str | None = None


# A login belongs to the process, not to a session.
_logins: dict[Token, _Login] = {}


class TokenSigner:
    def __init__(self, token: Token, certificate: x509.Certificate) -> None:
        """Raises TokenError unless the token signs with this certificate's key."""
        self._token, self._certificate = token, certificate
        key = certificate.public_key()
        self._key_id = ski(key)
        assert isinstance(key, ec.EllipticCurvePublicKey)
        digest, prehashed = bytes(range(32)), utils.Prehashed(hashes.SHA256())
        try:
            key.verify(self.sign_digest(digest), digest, ec.ECDSA(prehashed))
        except InvalidSignature:
            raise _error(token, "its key is not that of the evidence certificate") from None

    @property
    def certificate(self) -> x509.Certificate:
        return self._certificate

    def sign_digest(self, digest: bytes) -> bytes:
        return _sign(self._token, self._key_id, digest)


def generate(token: Token, model: x509.Certificate) -> x509.Certificate:
    """Makes a P-256 key. Its self-signed certificate has the name and dates of `model`."""
    with _logged_in(token) as login:
        from pkcs11 import Attribute, KeyType, MechanismFlag
        from pkcs11.util.ec import encode_ec_public_key, encode_named_curve_parameters

        public, private = login.session.generate_keypair(
            KeyType.EC,
            label="smgw evidence",
            store=True,
            capabilities=MechanismFlag.SIGN | MechanismFlag.VERIFY,
            public_template={Attribute.EC_PARAMS: encode_named_curve_parameters("secp256r1")},
            private_template={Attribute.SENSITIVE: True, Attribute.EXTRACTABLE: False},
        )
        key = load_der_public_key(encode_ec_public_key(public))
        public[Attribute.ID] = private[Attribute.ID] = ski(key)
    assert isinstance(key, ec.EllipticCurvePublicKey)
    draft = (
        x509.CertificateBuilder(
            model.subject,
            model.subject,
            key,
            model.serial_number,
            model.not_valid_before_utc,
            model.not_valid_after_utc,
        )
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key), critical=False)
        # The library signs only with keys in memory, so this signature is replaced below.
        .sign(ec.generate_private_key(ec.SECP256R1()), hashes.SHA256())
    )
    digest = hashes.Hash.hash(hashes.SHA256(), draft.tbs_certificate_bytes)
    signed = der.encode(
        der.SEQUENCE,
        draft.tbs_certificate_bytes,
        der.encode(der.SEQUENCE, der.encode_oid(draft.signature_algorithm_oid.dotted_string)),
        der.encode(der.BIT_STRING, b"\x00", _sign(token, ski(key), digest)),
    )
    return x509.load_der_x509_certificate(signed)


def _sign(token: Token, key_id: bytes, digest: bytes) -> bytes:
    with _logged_in(token) as login:
        from pkcs11 import Mechanism, ObjectClass

        if key_id not in login.keys:
            login.keys[key_id] = login.session.get_key(ObjectClass.PRIVATE_KEY, id=key_id)
        # Plain ECDSA over a digest is the one mechanism that every token has.
        plain = login.keys[key_id].sign(digest, mechanism=Mechanism.ECDSA)
    half = len(plain) // 2
    return utils.encode_dss_signature(int.from_bytes(plain[:half]), int.from_bytes(plain[half:]))


@contextmanager
def _logged_in(token: Token) -> Iterator[_Login]:
    try:
        import pkcs11
    except ImportError:
        raise _error(token, "PKCS#11 support is missing; install smgw[pkcs11]") from None
    with _lock:
        login = _logins.setdefault(token, _Login())
        try:
            login.session = login.session or _open(token, login)
            yield login
        except pkcs11.PKCS11Error as error:
            # A token that was pulled out and put back is found only by a fresh start.
            for other in _logins.values():
                other.session, other.keys = None, {}
            with suppress(pkcs11.PKCS11Error):
                pkcs11.lib(str(token.module)).finalize()
            causes = {
                pkcs11.NoSuchToken: "there is no token with this label",
                pkcs11.NoSuchKey: "it does not hold the evidence key",
            }
            raise _error(token, causes.get(type(error)) or str(error) or repr(error)) from None


def _open(token: Token, login: _Login) -> Any:
    import pkcs11

    pin = _read_pin(token)
    found = pkcs11.lib(str(token.module)).get_token(token_label=token.label)
    # Retrying, or a service manager's restarts, must not lock the token.
    if found.flags & pkcs11.TokenFlag.USER_PIN_FINAL_TRY:
        raise _error(token, "one more wrong PIN would lock it; log in once by hand")
    if pin != login.refused_pin:
        with suppress(pkcs11.PinIncorrect, pkcs11.PinLenRange):
            return found.open(rw=True, user_pin=pin)
    login.refused_pin = pin
    raise _error(token, f"the PIN in {token.pin_file} is wrong")


def _read_pin(token: Token) -> str:
    try:
        if token.pin_file.stat().st_mode & 0o077:
            raise _error(token, f"others can read its PIN; run: chmod 600 {token.pin_file}")
        data = token.pin_file.read_bytes()
        is_utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))
        return data.decode("utf-16" if is_utf16 else "utf-8-sig").strip()
    except UnicodeDecodeError:
        raise _error(token, f"{token.pin_file} is not UTF-8") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise _error(token, f"{token.pin_file}: {error.strerror}") from None


def _error(token: Token, cause: str) -> TokenError:
    return TokenError(f"security module {token.label!r}: {cause}")
