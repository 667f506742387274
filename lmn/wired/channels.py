"""The two protected ways of putting SML requests to a meter: while pairing, and over TLS."""

import os
from collections.abc import Callable, Sequence
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from lmn.faults import Damage, MeterFault
from lmn.hdlc.member import Ask, Connect, Talk
from lmn.sml.attention import Attention, Code
from lmn.sml.codec import SmlError, boolean, octets
from lmn.sml.parameters import Answers, Request, read_answers, write_requests
from lmn.sml.transport import Deframer
from lmn.wired import objects
from lmn.wired.cipher import PairingCipher
from lmn.wired.tls import Identity, TlsEnd
from profiles import lmn_assumptions as assumed

# A handshake or an answer may come in several messages, but not in endless ones.
_MOST_MESSAGES = 16


class SmlChannel:
    def __init__(
        self, server_id: bytes, seal: Callable[[bytes], bytes], unseal: Callable[[bytes], bytes]
    ) -> None:
        self.server_id = server_id
        self._seal, self._unseal = seal, unseal
        self._files = 0

    def request(self, requests: Sequence[Request]) -> Talk[Answers]:
        self._files += 1
        file_id = self._files.to_bytes(4)
        message = self._seal(write_requests(self.server_id, file_id, requests))
        deframer = Deframer()
        for _ in range(_MOST_MESSAGES):
            for frame in deframer.feed(self._unseal((yield Ask(message)))):
                if isinstance(frame, Damage):
                    raise SmlError(frame.cause)
                return read_answers(frame.payload, self.server_id, file_id, requests)
            message = b""
        raise SmlError("the answer has no end")


class Pairing(NamedTuple):
    gateway: Identity
    meter_certificate: x509.Certificate


def pair(key: bytes, make_identity: Callable[[str], Identity]) -> Talk[Pairing]:
    """As in table 12, the gateway makes the meter's TLS key and hands it over.

    The meter is reset first, so a gateway needs to remember nothing but the pairing key.
    """
    server_id = yield Connect(assumed.PAIRING_SELECTOR)
    nonce = os.urandom(assumed.NONCE_BYTES)
    answer = yield Ask(nonce)
    meter_nonce, proof = answer[: len(nonce)], answer[len(nonce) :]
    cipher = PairingCipher(*assumed.pairing_keys(key, server_id, nonce, meter_nonce))
    cipher.open(proof)

    gateway, meter = make_identity("smgw"), make_identity(server_id.hex())
    meter_key = meter.key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())
    meter_certificate = meter.certificate.public_bytes(Encoding.DER)
    steps = [
        Request(objects.RESET_KEYS, boolean(True)),
        Request(objects.METER_KEY_AND_CERTIFICATE, octets(meter_key + meter_certificate)),
        Request(
            objects.GATEWAY_CERTIFICATE, octets(gateway.certificate.public_bytes(Encoding.DER))
        ),
    ]
    answers = yield from SmlChannel(server_id, cipher.seal, cipher.open).request(steps)
    for result in answers.results.values():
        if isinstance(result, Attention) and not result.means(Code.DONE):
            raise MeterFault("pairing", f"the meter refuses to be paired: {result}")
    return Pairing(gateway, meter.certificate)


def open_tls(pairing: Pairing) -> Talk[SmlChannel]:
    server_id = yield Connect(assumed.TLS_SELECTOR)
    tls = TlsEnd(pairing.gateway, pairing.meter_certificate, server=False)

    def seal(plain: bytes) -> bytes:
        tls.send(plain)
        return tls.outgoing()

    tls.receive(b"")
    for _ in range(_MOST_MESSAGES):
        tls.receive((yield Ask(tls.outgoing())))
        if tls.established:
            return SmlChannel(server_id, seal, tls.receive)
    raise MeterFault("tls", "TLS with the meter failed: the handshake has no end")
