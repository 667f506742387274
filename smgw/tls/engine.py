"""One TLS connection without I/O: bytes in, bytes out."""

import contextlib
import ipaddress
import ssl
from collections.abc import Callable, Sequence

from cryptography.hazmat.primitives.asymmetric import ec
from OpenSSL import SSL

from audit.certificates import check_key, load_certificates
from smgw.tls.certificates import Identity
from smgw.tls.hello import HelloReader, Offer, choose
from smgw.tls.openssl import RECORD_BYTES, Session, make_context

Admit = Callable[[bytes], bool]

MAX_HANDSHAKE_BYTES = 64 * 1024


class Credentials:
    """What one side shows. Of several identities on one curve, the first counts."""

    def __init__(self, identities: Sequence[Identity]) -> None:
        self._identities: dict[str | None, Identity] = {}
        for identity in identities:
            check_key(identity.certificate)
            self._identities.setdefault(identity.key.curve.name, identity)
        self.curves = [curve for curve in self._identities if curve]
        self._contexts: dict[str | None, SSL.Context] = {}

    def session(self, curve: str | None) -> Session:
        # Made on first use: most gateways never meet a client for most of their curves.
        if curve not in self._contexts:
            self._contexts[curve] = make_context(self._identities.get(curve))
        return Session(self._contexts[curve])

    def suit_server(self, session: SSL.Connection, _where: int, _result: int) -> None:
        """For a client, at each step of the handshake: changes to the server's curve.

        A server that signs and exchanges keys on one curve may have no other. Its certificate
        alone does not show that: OpenSSL signs with brainpool even where it accepts none.
        """
        curve = (session.get_group_name() or "").removesuffix("tls13")
        if curve in self.curves[1:] and (
            shown := session.get_peer_certificate(as_cryptography=True)
        ):
            own, key = self._identities[curve], shown.public_key()
            if isinstance(key, ec.EllipticCurvePublicKey) and key.curve.name == curve:
                session.use_certificate(own.certificate)
                session.use_privatekey(own.key)


class Engine:
    """Failures are ssl.SSLError; `outgoing` then holds the alert that tells the peer why."""

    def __init__(
        self,
        credentials: Credentials,
        admit: Admit,
        require_certificate: bool,
        max_fragment: int = RECORD_BYTES,
    ) -> None:
        self._max_fragment = max_fragment
        self._credentials = credentials
        self._require_certificate = require_certificate
        self._hello: HelloReader | None = HelloReader()
        self._handshake_bytes = 0
        self._gate = _Gate(admit)
        self.session: Session | None = None
        self.established = False

    @property
    def peer_certificate(self) -> bytes | None:
        """Until `established` it is a mere claim: the peer may not hold the key."""
        return self._gate.admitted

    @property
    def server_name(self) -> str | None:
        """The name that the client asked for (SNI)."""
        name = self._session.get_servername()
        return name.decode("ascii", "replace") if name else None

    def start_as_client(self, server_hostname: str | None, *, allow_1_3: bool) -> None:
        curves = self._credentials.curves
        session = self._open(curves[0] if curves else None, allow_1_3)
        if len(curves) > 1:
            session.set_info_callback(self._credentials.suit_server)
        if server_hostname and not _is_address(server_hostname):
            session.set_tlsext_host_name(server_hostname.encode("idna"))
        session.set_connect_state()

    def handshake(self, data: bytes | memoryview) -> bool:
        """Takes what has arrived, and says whether the handshake is complete."""
        if self._hello is None:
            self._session.feed(data)
        elif (offer := self._hello.feed(data)) is None:
            return False
        else:
            self._start_as_server(offer, self._hello.received)
        try:
            self._session.do_handshake()
        except SSL.WantReadError:
            self._handshake_bytes += len(data)
            if self._handshake_bytes > MAX_HANDSHAKE_BYTES:
                raise ssl.SSLError(ssl.SSL_ERROR_SSL, "the handshake is too long") from None
            return False
        except SSL.Error as error:
            raise self._gate.refusal or _translated(error) from None
        # Nothing gets in past `admit`, whatever path OpenSSL took through a strange chain.
        if self._session.peer_der() != self._gate.admitted:
            raise _refusal("was never checked")
        self.established = True
        return True

    def decrypt(self, data: bytes | memoryview) -> bytes:
        session = self._session
        session.feed(data)
        try:
            return session.decrypt()
        except SSL.Error as error:
            raise _translated(error) from None

    def encrypt(self, data: bytes | bytearray | memoryview) -> bytes:
        try:
            return self._session.encrypt(data, self._max_fragment)
        except SSL.Error as error:
            raise _translated(error) from None

    def outgoing(self) -> bytes:
        """What TLS itself has to say: handshake messages and alerts."""
        return self.session.outgoing() if self.session else b""

    def close_notify(self) -> bytes:
        if self.established and not self._session.get_shutdown() & SSL.SENT_SHUTDOWN:
            # After a fatal alert there is nothing left to close.
            with contextlib.suppress(SSL.Error):
                self._session.shutdown()
        return self.outgoing()

    @property
    def peer_closed(self) -> bool:
        return self._session.peer_closed

    # As on ssl.SSLObject, which is what get_extra_info("ssl_object") is expected to be.

    def getpeercert(self, binary_form: bool = False) -> bytes | dict[str, str] | None:
        if not self.established or self.peer_certificate is None:
            return None
        return self.peer_certificate if binary_form else {}

    def version(self) -> str:
        return self._session.get_protocol_version_name()

    def cipher(self) -> tuple[str | None, str, int | None]:
        return self._session.get_cipher_name(), self.version(), self._session.get_cipher_bits()

    def compression(self) -> None:
        return None

    def selected_alpn_protocol(self) -> None:
        return None

    @property
    def _session(self) -> Session:
        assert self.session is not None
        return self.session

    def _start_as_server(self, offer: Offer, received: bytearray) -> None:
        session = self._open(*choose(offer, self._credentials.curves))
        session.set_accept_state()
        session.feed(received)

    def _open(self, curve: str | None, allow_1_3: bool) -> Session:
        self._hello = None
        self.session = session = self._credentials.session(curve)
        session.ask_for_certificate(self._gate.check, required=self._require_certificate)
        if not allow_1_3:
            session.set_options(SSL.OP_NO_TLSv1_3)
        return session


class _Gate:
    """Asks `admit` once, though OpenSSL calls back for each flaw that it sees in a certificate."""

    def __init__(self, admit: Admit) -> None:
        self._admit = admit
        self.admitted: bytes | None = None
        self.refusal: ssl.SSLError | None = None

    def check(self, der: bytes) -> bool:
        if der == self.admitted:
            return True
        try:
            check_key(load_certificates(der)[0])
        except ValueError as error:
            self.refusal = _refusal(str(error))
            return False
        if not self._admit(der):
            self.refusal = _refusal("is not one that is trusted here")
            return False
        self.admitted = der
        return True


def _refusal(cause: str) -> ssl.SSLError:
    return ssl.SSLCertVerificationError(ssl.SSL_ERROR_SSL, f"the peer's certificate {cause}")


def _translated(error: SSL.Error) -> ssl.SSLError:
    stack = error.args[0] if error.args else None
    cause = ", ".join(entry[-1] for entry in stack) if isinstance(stack, list) else repr(error)
    return ssl.SSLError(ssl.SSL_ERROR_SSL, f"TLS failed: {cause}")


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
