"""The gateway's whole conversation with one meter: pair, open TLS, read once a second."""

from collections.abc import Callable
from typing import NoReturn

from audit.meter_signature import public_key_from
from lmn.faults import INDEX_JUMP, MeterFault
from lmn.hdlc.member import Sleep, Talk
from lmn.listener import MeterListener
from lmn.obis import obis_text
from lmn.sml.attention import Attention, Code
from lmn.sml.codec import SmlError
from lmn.sml.parameters import VALUE, Answers, Request
from lmn.telegram import Telegram, Value
from lmn.wired import objects
from lmn.wired.channels import SmlChannel, open_tls, pair
from lmn.wired.registers import read_value
from lmn.wired.seconds import SecondsIndex
from lmn.wired.signing import Signing
from lmn.wired.tls import Identity
from profiles.meter_id import printed_id

READ_EVERY_S = 1.0
RENEW_TLS_AFTER_S = 3600
# Pairing again gives both ends new certificates.
TLS_SESSIONS_PER_PAIRING = 30 * 24
RETRY_AFTER_S = (0.5, 1, 2, 5)

_ALL_REGISTERS = (*objects.STANDARD, *objects.FOUR_QUADRANT, *objects.GRID)


class MeterSession:
    def __init__(
        self,
        key: bytes,
        listener: MeterListener,
        make_identity: Callable[[str], Identity],
        clock: Callable[[], float],
    ) -> None:
        self.on_fault = listener.on_fault
        self._key = key
        self._listener = listener
        self._make_identity = make_identity
        self._clock = clock
        self._seconds = SecondsIndex()
        self._failures = 0

    def converse(self) -> Talk[NoReturn]:
        """Whatever goes wrong, starting over from the key mends all that can be mended."""
        while True:
            try:
                pairing = yield from pair(self._key, self._make_identity)
                for _ in range(TLS_SESSIONS_PER_PAIRING):
                    yield from self._read((yield from open_tls(pairing)))
                continue
            except MeterFault as fault:
                self.on_fault(fault)
            except SmlError as error:
                self.on_fault(MeterFault("sml", f"the meter's answer is unusable: {error}"))
            yield Sleep(RETRY_AFTER_S[min(self._failures, len(RETRY_AFTER_S) - 1)])
            self._failures += 1

    def _read(self, channel: SmlChannel) -> Talk[None]:
        renew_at = self._clock() + RENEW_TLS_AFTER_S
        public_key, names = yield from self._get_to_know(channel)
        signing = Signing(channel.server_id, public_key, names)
        registers = [Request(name) for name in names]
        while (asked := self._clock()) < renew_at:
            watched = self._listener.watched_registers()
            answers = yield from channel.request(registers + signing.requests(watched))
            if self._index_has_jumped(answers.seconds_index, asked):
                # What was ordered before the jump cannot be placed in time.
                signing = Signing(channel.server_id, public_key, names)
            else:
                for signed in signing.take(answers):
                    self._listener.on_telegram(signed)
            if fault := signing.fault:
                self.on_fault(fault)
            values = self._values(registers, answers)
            meter_id = printed_id(channel.server_id)
            self._listener.on_telegram(
                Telegram(
                    channel.server_id, meter_id, answers.seconds_index, values, signed_too=not fault
                )
            )
            self._failures = 0
            yield Sleep(asked + READ_EVERY_S - self._clock())

    def _get_to_know(self, channel: SmlChannel) -> Talk[tuple[bytes, list[bytes]]]:
        """Its signing key, and the registers that its variant has."""
        key_request = Request(objects.PUBLIC_KEY)
        answers = yield from channel.request([key_request, *map(Request, _ALL_REGISTERS)])
        result = answers.results.pop(key_request)
        if isinstance(result, Attention):
            raise SmlError(f"it has no public key: {result}")
        public_key = result.get(VALUE)
        if not isinstance(public_key, bytes):
            raise SmlError("it has no public key")
        try:
            public_key_from(public_key)
        except ValueError as error:
            # Pinned, it would lock out the real key for good.
            raise SmlError(str(error)) from None
        self._pin(public_key)
        # FBZ_0362: that is how a meter answers for a register that it does not have.
        return public_key, [
            request.name
            for request, result in answers.results.items()
            if not (isinstance(result, Attention) and result.means(Code.REQUEST_NOT_CARRIED_OUT))
        ]

    def _pin(self, public_key: bytes) -> None:
        pinned = self._listener.recall()
        if not pinned:
            self._listener.pin(public_key)
        elif pinned != public_key:
            raise MeterFault(
                "swapped",
                "the meter signs with another key than when it was first paired: was it swapped? "
                "To accept it, delete the meter and set it up again",
            )

    def _index_has_jumped(self, index: int, asked: float) -> bool:
        if jump_s := self._seconds.jump_s(index, asked, self._clock()):
            way = "ahead" if jump_s > 0 else "back, or stood still,"
            self.on_fault(
                MeterFault(INDEX_JUMP, f"the seconds index jumped {way} by {abs(jump_s)} s")
            )
        return bool(jump_s)

    def _values(self, registers: list[Request], answers: Answers) -> tuple[Value, ...]:
        values = []
        for request in registers:
            result = answers.results[request]
            if isinstance(result, Attention):
                cause = f"the meter withholds {obis_text(request.name[:6])}: {result}"
                self.on_fault(MeterFault("register", cause))
            elif value := read_value(request.name, result):
                values.append(value)
        return tuple(values)
