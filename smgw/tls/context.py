"""TLS contexts that pin certificates, in the shape that asyncio and aiohttp expect.

`admit` gets the peer's leaf certificate as DER, once, and only if its key is of a permitted kind.
Dates, names and issuers are its business alone. It runs before the peer has proved that it holds
the key, so it must grant nothing: pin or pair only when the handshake is complete.

`max_fragment` bounds the plain text in each record of data sent, for peers with small buffers.
"""

import ssl
from collections.abc import Sequence
from typing import Any, NoReturn, Self

from cryptography.hazmat.primitives.asymmetric import ec

from smgw.tls.certificates import Identity, make_identity
from smgw.tls.engine import Admit, Credentials, Engine
from smgw.tls.openssl import RECORD_BYTES


class TlsContext(ssl.SSLContext):
    """Only `wrap_bio` works, and the settings inherited from the standard library do nothing."""

    def __new__(cls, *_arguments: Any, server_side: bool, **_keywords: Any) -> Self:
        protocol = ssl.PROTOCOL_TLS_SERVER if server_side else ssl.PROTOCOL_TLS_CLIENT
        return super().__new__(cls, protocol)

    def __init__(
        self,
        identities: Sequence[Identity],
        admit: Admit,
        *,
        server_side: bool,
        require_certificate: bool,
        max_fragment: int,
    ) -> None:
        self._max_fragment = max_fragment
        self._admit = admit
        self._server_side = server_side
        self._require_certificate = require_certificate
        self.replace_identities(identities)

    def replace_identities(self, identities: Sequence[Identity]) -> None:
        """New connections show these; open ones carry on."""
        if self._server_side and not identities:
            raise ValueError("a TLS server needs a certificate")
        self._credentials = Credentials(identities)

    def engine(self, server_hostname: str | None = None) -> Engine:
        engine = Engine(
            self._credentials, self._admit, self._require_certificate, self._max_fragment
        )
        if not self._server_side:
            # Many servers offer TLS 1.3 but take a brainpool certificate in TLS 1.2 only.
            brainpool = any(curve.startswith("brainpool") for curve in self._credentials.curves[:1])
            engine.start_as_client(server_hostname, allow_1_3=not brainpool)
        return engine

    def wrap_bio(  # type: ignore[override]
        self,
        incoming: ssl.MemoryBIO,
        outgoing: ssl.MemoryBIO,
        server_side: bool = False,
        server_hostname: str | None = None,
        session: None = None,
    ) -> "_BioAdapter":
        if server_side != self._server_side:
            raise ValueError("this TLS context was made for the other side")
        return _BioAdapter(self.engine(server_hostname), incoming, outgoing, server_side)

    def wrap_socket(self, *_arguments: Any, **_keywords: Any) -> NoReturn:
        raise TypeError("this TLS context works under asyncio only, not on a blocking socket")


def server_context(
    identities: Sequence[Identity],
    *,
    admit: Admit,
    require_certificate: bool = True,
    max_fragment: int = RECORD_BYTES,
) -> TlsContext:
    """Shows each client the first of the identities that it can verify."""
    return TlsContext(
        identities,
        admit,
        server_side=True,
        require_certificate=require_certificate,
        max_fragment=max_fragment,
    )


def client_context(
    identities: Sequence[Identity], *, admit: Admit, max_fragment: int = RECORD_BYTES
) -> TlsContext:
    """If asked, shows the first of the identities, or the one on a server's only curve."""
    return TlsContext(
        identities, admit, server_side=False, require_certificate=True, max_fragment=max_fragment
    )


def self_test() -> None:
    """Shakes hands in memory. Raises ssl.SSLError if the installed pyOpenSSL no longer fits."""
    identity = make_identity("self-test", ec.BrainpoolP256R1())
    credentials = Credentials([identity])

    def talk(allow_1_3: bool, admit: Admit) -> str:
        client, server = Engine(credentials, bool, True), Engine(credentials, admit, True)
        client.start_as_client(None, allow_1_3=allow_1_3)
        for _flight in range(3):
            for side, other in (client, server), (server, client):
                if not side.established:
                    side.handshake(other.outgoing())
        echo = server.decrypt(client.encrypt(b"ping"))
        return server.version() if echo == b"ping" else "garbled"

    for allow_1_3, version in (False, "TLSv1.2"), (True, "TLSv1.3"):
        if talk(allow_1_3, lambda der: der == identity.der) != version:
            raise ssl.SSLError(ssl.SSL_ERROR_SSL, f"self-test: {version} does not work")
    try:
        talk(True, lambda _der: False)
    except ssl.SSLCertVerificationError:
        return
    raise ssl.SSLError(ssl.SSL_ERROR_SSL, "self-test: a refused certificate got in")


class _BioAdapter:
    """An engine with the calls of ssl.SSLObject."""

    def __init__(
        self, engine: Engine, incoming: ssl.MemoryBIO, outgoing: ssl.MemoryBIO, server_side: bool
    ) -> None:
        self._engine = engine
        self._incoming = incoming
        self._outgoing = outgoing
        self._server_side = server_side
        self._plain = b""
        self._failure: ssl.SSLError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._engine, name)

    def do_handshake(self) -> None:
        if self._failure:
            raise self._failure
        try:
            self._engine.handshake(self._incoming.read())
        except ssl.SSLError as error:
            self._failure = error
        has_news = self._outgoing.write(self._engine.outgoing())
        # asyncio drops unsent bytes on an error, so a server's waits until the alert is out.
        # A client's cannot wait: the server would hang up, and that would hide the cause.
        if self._failure and not (has_news and self._server_side):
            raise self._failure
        if not self._engine.established:
            raise ssl.SSLWantReadError

    def read(self, size: int = 1024, buffer: memoryview | None = None) -> bytes | int:
        if not self._plain:
            self._plain = self._engine.decrypt(self._incoming.read())
            self._outgoing.write(self._engine.outgoing())
            if not self._plain and not self._engine.peer_closed:
                raise ssl.SSLWantReadError
        data, self._plain = self._plain[:size], self._plain[size:]
        if buffer is None:
            return data
        buffer[: len(data)] = data
        return len(data)

    def write(self, data: bytes | bytearray | memoryview) -> int:
        self._outgoing.write(self._engine.encrypt(data))
        return len(data)

    def unwrap(self) -> None:
        """Says goodbye without waiting for the peer's, which a dead peer would never send."""
        self._outgoing.write(self._engine.close_notify())
