"""TLS as base meters speak it, over bytes in memory. The gateway is the client."""

import contextlib
from typing import Protocol

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding
from OpenSSL import SSL, crypto

from lmn.faults import MeterFault

CURVE = ec.SECP256R1()  # FBZ_0070
CIPHER = b"ECDHE-ECDSA-AES128-SHA256"  # FBZ_0319

_CHUNK = 16384


class Identity(Protocol):
    @property
    def certificate(self) -> x509.Certificate: ...
    @property
    def key(self) -> ec.EllipticCurvePrivateKey: ...


class TlsEnd:
    """Trusts the one certificate that pairing gave it, whatever the date: a meter has no clock."""

    def __init__(self, own: Identity, peer: x509.Certificate, *, server: bool) -> None:
        def is_peer(
            _: SSL.Connection, shown: crypto.X509, _error: int, _depth: int, _ok: int
        ) -> bool:
            return crypto.dump_certificate(crypto.FILETYPE_ASN1, shown) == peer.public_bytes(
                Encoding.DER
            )

        context = SSL.Context(SSL.TLS_METHOD)
        context.set_min_proto_version(SSL.TLS1_2_VERSION)
        context.set_max_proto_version(SSL.TLS1_2_VERSION)
        context.set_cipher_list(CIPHER)
        context.set_tmp_ecdh(CURVE)
        context.set_options(SSL.OP_NO_TICKET | SSL.OP_NO_RENEGOTIATION)
        context.set_session_cache_mode(SSL.SESS_CACHE_OFF)
        context.use_certificate(own.certificate)
        context.use_privatekey(own.key)
        context.set_verify(SSL.VERIFY_PEER | SSL.VERIFY_FAIL_IF_NO_PEER_CERT, is_peer)
        self._connection = SSL.Connection(context)
        if server:
            self._connection.set_accept_state()
        else:
            self._connection.set_connect_state()
        self.established = False

    def receive(self, data: bytes) -> bytes:
        """Takes bytes from the wire and returns the plain text in them."""
        plain = b""
        try:
            if data:
                self._connection.bio_write(data)
            if not self.established:
                self._connection.do_handshake()
                self.established = True
            while True:
                plain += self._connection.recv(_CHUNK)
        except SSL.WantReadError:
            return plain
        except SSL.Error as error:
            raise MeterFault("tls", f"TLS with the meter failed: {_reason(error)}") from None

    def send(self, plain: bytes) -> None:
        self._connection.sendall(plain)

    def outgoing(self) -> bytes:
        """The bytes that wait to go on the wire."""
        data = b""
        with contextlib.suppress(SSL.WantReadError):
            while True:
                data += self._connection.bio_read(_CHUNK)
        return data


def _reason(error: SSL.Error) -> str:
    match error.args:
        case [[(_, _, reason), *_]]:
            return str(reason)
    return "the connection was closed"
