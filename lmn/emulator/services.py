"""What an emulated meter does with the messages of a connection: pair, or speak SML inside TLS."""

import os
from collections.abc import Callable, Mapping
from typing import NamedTuple

from asn1crypto.parser import peek
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import load_der_private_key

from lmn.faults import Damage
from lmn.sml.attention import Code
from lmn.sml.codec import Element, SmlError
from lmn.sml.transport import Deframer
from lmn.wired import objects
from lmn.wired.cipher import PairingCipher
from lmn.wired.tls import TlsEnd
from profiles import lmn_assumptions as assumed

# From a message to its answer, and from a request file's payload to the response file.
Service = Callable[[bytes], bytes]


class _Identity(NamedTuple):
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey


class Credentials:
    """The objects that can be reached while pairing. No register is among them."""

    def __init__(self) -> None:
        self.own: _Identity | None = None
        self.gateway: x509.Certificate | None = None

    def get(self, name: bytes) -> Mapping[int, bytes] | Code:
        return Code.NOT_AUTHORISED

    def set(self, name: bytes, value: Element) -> Code:
        if name == objects.RESET_KEYS:  # FBZ_0097
            if value is not True:
                return Code.UNSPECIFIED_ERROR
            self.own = self.gateway = None
            return Code.DONE
        if name not in (objects.METER_KEY_AND_CERTIFICATE, objects.GATEWAY_CERTIFICATE):
            return Code.NOT_AUTHORISED
        if self.own and self.gateway:
            return Code.CANNOT_BE_WRITTEN  # FBZ_0348: not in a secure environment.
        try:
            self._store(name, value if isinstance(value, bytes) else b"")
        except (ValueError, TypeError, UnsupportedAlgorithm):
            return Code.VALUE_OUT_OF_RANGE
        return Code.DONE

    def _store(self, name: bytes, der: bytes) -> None:
        if name == objects.GATEWAY_CERTIFICATE:
            self.gateway = x509.load_der_x509_certificate(der)
            return
        key_bytes = peek(der)
        key = load_der_private_key(der[:key_bytes], None)
        certificate = x509.load_der_x509_certificate(der[key_bytes:])
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise ValueError("not an elliptic-curve key")
        if key.public_key() != certificate.public_key():
            raise ValueError("not the certificate's key")
        self.own = _Identity(certificate, key)


def _answers(deframer: Deframer, plain: bytes, answer: Service) -> bytes:
    files = b""
    for frame in deframer.feed(plain):
        if isinstance(frame, Damage):
            raise SmlError(frame.cause)
        files += answer(frame.payload)
    return files


def pairing_service(server_id: bytes, key: bytes, answer: Service) -> Service:
    cipher: PairingCipher | None = None
    deframer = Deframer()

    def serve(message: bytes) -> bytes:
        nonlocal cipher
        if cipher:
            return cipher.seal(_answers(deframer, cipher.open(message), answer))
        nonce = os.urandom(assumed.NONCE_BYTES)
        gateways, own = assumed.pairing_keys(key, server_id, message, nonce)
        cipher = PairingCipher(own, gateways)
        return nonce + cipher.seal(b"")

    return serve


def tls_service(credentials: Credentials, answer: Service) -> Service | None:
    if not (credentials.own and credentials.gateway):
        return None
    tls = TlsEnd(credentials.own, credentials.gateway, server=True)
    deframer = Deframer()

    def serve(message: bytes) -> bytes:
        if files := _answers(deframer, tls.receive(message), answer):
            tls.send(files)
        return tls.outgoing()

    return serve
