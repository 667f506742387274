"""A base meter on the wired LMN. No I/O."""

import os
import time
from collections.abc import Callable

from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey

from lmn.emulator.faults import Fault
from lmn.emulator.metrology import Metrology
from lmn.emulator.parameters import MeterParameters, Variant
from lmn.emulator.secondary import Secondary
from lmn.emulator.services import Credentials, Service, pairing_service, tls_service
from lmn.emulator.signer import Signer
from lmn.emulator.sml_server import Parameters, answer_file
from lmn.hdlc.frame import Frame
from lmn.hdlc.roll_call import announcement, members_in
from profiles import lmn_assumptions as assumed
from profiles.meter_id import server_id_of

_INDEX_JUMP_S = 3600


class EmulatedMeter:
    def __init__(
        self,
        meter_id: str,
        key: bytes,
        power_w: Callable[[], int],
        variant: Variant = Variant.STANDARD,
        signing_takes_s: float = 0,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.faults: set[Fault] = set()
        self.metrology = Metrology(power_w, clock)
        self._server_id = server_id_of(meter_id)
        self._key = self._signing_seed = key
        self._variant = variant
        self._signing_takes_s = signing_takes_s
        self._clock = clock
        self._credentials = Credentials()
        self._link: Secondary | None
        self._power_up()

    @property
    def public_key(self) -> EllipticCurvePublicKey:
        """The key that its readings are signed with."""
        return self._signer.public_key

    def inject(self, fault: Fault) -> None:
        """A lasting fault stays until it is taken out of `faults`."""
        if fault is Fault.INDEX_JUMP:
            self.metrology.seconds_index += _INDEX_JUMP_S
        elif fault is Fault.RESTART:
            self._power_up()
        elif fault is Fault.SWAP:
            # Another device that has been given this one's id and pairing key.
            self._signing_seed, self._credentials = os.urandom(16), Credentials()
            self._power_up()
        else:
            self.faults.add(fault)

    def respond(self, command: Frame) -> Frame | None:
        if self.faults & {Fault.SILENT, Fault.BABBLE}:
            return None
        if self._link and command.destination == self._link.address:
            return self._link.respond(command)
        members = members_in(command)
        if command.destination != assumed.BROADCAST_ADDRESS or members is None:
            return None
        address = members.get(self._server_id)
        if address is None:
            self._link = None
            return announcement(self._server_id)
        if not self._link or self._link.address != address:
            self._link = Secondary(address, self._service)
        return None

    def _power_up(self) -> None:
        self._link = None
        self._signer = Signer(
            self._server_id, self._signing_seed, self._signing_takes_s, self._clock
        )
        self._parameters = MeterParameters(
            self._server_id, self._variant, self.metrology, self._signer
        )

    def _service(self, selector: int) -> Service | None:
        if selector == assumed.PAIRING_SELECTOR:
            return pairing_service(self._server_id, self._key, self._answering(self._credentials))
        if selector == assumed.TLS_SELECTOR:
            return tls_service(self._credentials, self._answering(self._parameters))
        return None

    def _answering(self, parameters: Parameters) -> Service:
        def answer(payload: bytes) -> bytes:
            self.metrology.cover_opened = Fault.TAMPERING in self.faults
            self._parameters.signs_wrongly = Fault.BAD_SIGNATURE in self.faults
            self._parameters.measure()
            return answer_file(payload, self._server_id, self.metrology.seconds_index, parameters)

        return answer
