"""HTTP Digest authentication (RFC 7616) for the consumer."""

import hashlib
import hmac
import re
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from http import HTTPStatus

from han.digest_nonces import Nonces
from han.guessing import GuessingBrake
from profiles.refusal import Refusal

_ALGORITHMS = {"SHA-256": "sha256", "MD5": "md5"}
_PARAMETER = re.compile(r'[\s,]*+([\w*-]++)\s*=\s*(?:"((?:[^"\\]|\\.)*+)"|([^\s,"]++))\s*(?:,|$)')
_LONGEST_HEADER = 8192


class Challenge(Refusal):
    """Each of `headers` is the value of one WWW-Authenticate header, the best first."""

    status = HTTPStatus.UNAUTHORIZED

    def __init__(self, detail: str, headers: list[str], failed_user: str | None = None) -> None:
        super().__init__(detail)
        self.headers = headers
        # The name given with a wrong password, for the log. It need not exist.
        self.failed_user = failed_user


def password_hashes(user: str, realm: str, password: str) -> dict[str, str]:
    """What is stored in place of a password. It is enough to log in with, so it is a secret."""
    return {algorithm: _hash(algorithm, user, realm, password) for algorithm in _ALGORITHMS}


def _hash(algorithm: str, *parts: str) -> str:
    text = ":".join(parts).encode(errors="surrogateescape")
    return hashlib.new(_ALGORITHMS[algorithm], text).hexdigest()


@dataclass(frozen=True)
class _Credentials:
    username: str
    uri: str
    algorithm: str
    nonce: str
    nc: str
    cnonce: str
    response: str

    def prove(self, password_hash: str, method: str) -> bool:
        request = _hash(self.algorithm, method, self.uri)
        expected = _hash(
            self.algorithm, password_hash, self.nonce, self.nc, self.cnonce, "auth", request
        )
        return hmac.compare_digest(expected, self.response)


def _parse(authorization: str) -> _Credentials:
    """Raises ValueError with the cause."""
    scheme, _, text = authorization.strip().partition(" ")
    if scheme.lower() != "digest":
        raise ValueError("only the Digest scheme is accepted")
    if len(text) > _LONGEST_HEADER:
        raise ValueError("is too long")
    fields: dict[str, str] = {}
    position = 0
    while position < len(text):
        match = _PARAMETER.match(text, position)
        if match is None or match[1].lower() in fields:
            raise ValueError("is not a list of distinct name=value pairs")
        fields[match[1].lower()] = match[3] or re.sub(r"\\(.)", r"\1", match[2])
        position = match.end()
    for name in ("username", "uri", "nonce", "qop", "nc", "cnonce", "response"):
        if name not in fields:
            raise ValueError(f"{name} is missing")
    if fields["qop"] != "auth":
        raise ValueError("qop must be auth")
    for name in ("nc", "response"):
        if not re.fullmatch("[0-9A-Fa-f]{1,64}", fields[name]):
            raise ValueError(f"{name} must be hex digits")
    return _Credentials(
        username=fields["username"],
        uri=fields["uri"],
        algorithm=fields.get("algorithm", "MD5").upper(),
        nonce=fields["nonce"],
        nc=fields["nc"],
        cnonce=fields["cnonce"],
        response=fields["response"].lower(),
    )


class DigestAuthenticator:
    def __init__(
        self,
        realm: str,
        hashes_of: Callable[[str], Mapping[str, str] | None],
        *,
        allow_md5: bool,
        monotonic: Callable[[], float],
    ) -> None:
        self._quoted_realm = re.sub(r'(["\\])', r"\\\1", realm)
        self._hashes_of = hashes_of
        self._algorithms = [name for name in _ALGORITHMS if allow_md5 or name != "MD5"]
        self._nonces = Nonces(monotonic)
        self._brake = GuessingBrake(monotonic)
        # A user who does not exist costs the same work as one who does.
        self._decoy_hash = secrets.token_hex(32)

    def authenticate(self, method: str, target: str, authorization: str | None, remote: str) -> str:
        """The user's name. Raises Challenge or TooFast.

        `target` is the path and query as the client sent them, not decoded.
        """
        if authorization is None:
            raise self._challenge("log in with HTTP Digest or a client certificate")
        try:
            given = _parse(authorization)
        except ValueError as error:
            raise self._challenge(f"Authorization: {error}") from None
        if given.algorithm not in self._algorithms:
            raise self._challenge(
                f"Authorization: algorithm must be {' or '.join(self._algorithms)}"
            )
        if given.uri != target:
            raise self._challenge("Authorization: uri is not that of this request")

        user = given.username
        # A session's nonce is known only to whoever logged in with it, so somebody else's
        # guessing need not interrupt that session.
        in_session = self._nonces.is_session_of(given.nonce, user)
        if not in_session:
            self._brake.check(user, remote)
        password_hash = (self._hashes_of(user) or {}).get(given.algorithm, self._decoy_hash)
        if not given.prove(password_hash, method):
            if in_session:
                self._nonces.end_session(given.nonce)
            self._brake.failed(user, remote)
            raise self._challenge("the user name or the password is wrong", failed_user=user)
        if not self._nonces.use(given.nonce, int(given.nc, 16), user):
            raise self._challenge("Authorization: the nonce is used up or too old", stale=True)
        if not in_session:
            self._brake.succeeded(user, remote)
        return user

    def clear_lockout(self, user: str) -> None:
        """For when the user's password has been set anew."""
        self._brake.forget(user)

    def _challenge(
        self, detail: str, *, stale: bool = False, failed_user: str | None = None
    ) -> Challenge:
        nonce = self._nonces.issue()
        headers = [
            f'Digest realm="{self._quoted_realm}", qop="auth", algorithm={algorithm}, '
            f'nonce="{nonce}", charset=UTF-8{", stale=true" if stale else ""}'
            for algorithm in self._algorithms
        ]
        return Challenge(detail, headers, failed_user)
