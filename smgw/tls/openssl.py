"""The TLS profile of BSI TR-03116-3 in OpenSSL's terms, and all use of pyOpenSSL's private binding.

The standard library's `ssl` can neither offer several curves nor take an unknown self-signed
certificate. pyOpenSSL can, but has no public call for groups and signature algorithms.
"""

import ssl
import threading
from collections.abc import Callable
from typing import Any

from OpenSSL import SSL, crypto
from OpenSSL._util import ffi, lib

from audit.certificates import CURVES
from smgw.tls.certificates import Identity

SUITES_1_2 = (
    "ECDHE-ECDSA-AES128-GCM-SHA256",
    "ECDHE-ECDSA-AES256-GCM-SHA384",
    "ECDHE-ECDSA-AES128-SHA256",
    "ECDHE-ECDSA-AES256-SHA384",
)
SUITES_1_3 = ("TLS_AES_128_GCM_SHA256", "TLS_AES_256_GCM_SHA384", "TLS_AES_128_CCM_SHA256")
_GROUPS = (*CURVES, "brainpoolP256r1tls13", "brainpoolP384r1tls13", "brainpoolP512r1tls13")
# In TLS 1.2 the first three mean ECDSA with that hash on any curve.
_SIGNATURES = (
    "ecdsa_secp256r1_sha256",
    "ecdsa_secp384r1_sha384",
    "ecdsa_secp521r1_sha512",
    "ecdsa_brainpoolP256r1tls13_sha256",
    "ecdsa_brainpoolP384r1tls13_sha384",
    "ecdsa_brainpoolP512r1tls13_sha512",
)
RECORD_BYTES = 16 * 1024


def make_context(identity: Identity | None) -> SSL.Context:
    context = SSL.Context(SSL.TLS_METHOD)
    context.set_min_proto_version(SSL.TLS1_2_VERSION)
    context.set_cipher_list(":".join(SUITES_1_2).encode())
    context.set_tls13_ciphersuites(":".join(SUITES_1_3).encode())
    handle = context._context
    if not (
        lib.SSL_CTX_set1_curves_list(handle, ":".join(_GROUPS).encode())
        and lib.SSL_CTX_set1_sigalgs_list(handle, ":".join(_SIGNATURES).encode())
    ):
        raise ssl.SSLError(0, "this OpenSSL lacks brainpool curves in TLS 1.3 (3.2 has them)")
    # A resumed session would skip the certificate check, and so outlive a removed pin.
    context.set_session_cache_mode(SSL.SESS_CACHE_OFF)
    context.set_options(
        SSL.OP_NO_TICKET
        | SSL.OP_NO_RENEGOTIATION
        | SSL.OP_NO_COMPRESSION
        | SSL.OP_CIPHER_SERVER_PREFERENCE
    )
    context.set_mode(SSL.MODE_RELEASE_BUFFERS)
    # Only the leaf counts, so a long chain shall cost no signature checks.
    context.set_verify_depth(0)
    if identity is not None:
        context.use_certificate(identity.certificate)
        context.use_privatekey(identity.key)
    return context


class _Scratch(threading.local):
    """One buffer a thread instead of one a connection."""

    def __init__(self) -> None:
        self.pointer = ffi.new("char[]", 2 * RECORD_BYTES)
        self.view = ffi.buffer(self.pointer)


_scratch = _Scratch()


class Session(SSL.Connection):
    """A connection in memory. Its data path raises nothing just to say that it has run dry."""

    peer_closed = False

    def ask_for_certificate(self, admit: Callable[[bytes], bool], *, required: bool) -> None:
        def verify(_session: Any, shown: crypto.X509, _error: int, depth: int, _ok: int) -> bool:
            return depth > 0 or admit(_der(shown))

        self.set_verify(SSL.VERIFY_PEER | required * SSL.VERIFY_FAIL_IF_NO_PEER_CERT, verify)

    def peer_der(self) -> bytes | None:
        certificate = self.get_peer_certificate()
        return None if certificate is None else _der(certificate)

    def feed(self, data: bytes | bytearray | memoryview) -> None:
        lib.BIO_write(self._into_ssl, ffi.from_buffer(data), len(data))

    def decrypt(self) -> bytes:
        """All the plain text that has arrived. Raises SSL.Error."""
        pointer, view = _scratch.pointer, _scratch.view
        plain = b""
        lib.ERR_clear_error()
        while (count := lib.SSL_read(self._ssl, pointer, RECORD_BYTES)) > 0:
            plain += view[:count]
        error = lib.SSL_get_error(self._ssl, count)
        if error == lib.SSL_ERROR_ZERO_RETURN:
            self.peer_closed = True
        elif error != lib.SSL_ERROR_WANT_READ:
            self._raise_ssl_error(self._ssl, count)
        return plain

    def encrypt(self, data: bytes | bytearray | memoryview, max_fragment: int) -> bytes:
        """The records to send. Raises SSL.Error."""
        source = ffi.from_buffer(data)
        size, done, records = len(source), 0, []
        # Record by record, because OpenSSL's memory buffer never shrinks again.
        while done < size:
            count = lib.SSL_write(self._ssl, source + done, min(size - done, max_fragment))
            if count <= 0:
                self._raise_ssl_error(self._ssl, count)
            done += count
            records.append(self.outgoing())
        return b"".join(records)

    def outgoing(self) -> bytes:
        pointer, view = _scratch.pointer, _scratch.view
        data = b""
        while (count := lib.BIO_read(self._from_ssl, pointer, 2 * RECORD_BYTES)) > 0:
            data += view[:count]
            if count < 2 * RECORD_BYTES:
                break
        return data


def _der(certificate: crypto.X509) -> bytes:
    return crypto.dump_certificate(crypto.FILETYPE_ASN1, certificate)
