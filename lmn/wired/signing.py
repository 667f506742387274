"""Signed readings: ordered, then fetched, then checked (FBZ_0104 to FBZ_0107)."""

from collections.abc import Iterator
from dataclasses import dataclass

from audit.meter_signature import SignedRegister, check_signature, signed_message
from lmn.faults import FaultLatch
from lmn.sml.attention import Attention, Code
from lmn.sml.codec import SmlError, boolean
from lmn.sml.parameters import VALUE, Answers, Attributes, Request
from lmn.telegram import Telegram
from lmn.wired import objects
from lmn.wired.objects import Class
from lmn.wired.registers import as_value, number, read_register
from profiles.meter_id import printed_id
from profiles.schema.meter_signature_pb2 import MeterSignature

# A meter must manage two signatures a minute (FBZ_0248).
SIGN_WITHIN_S = 75


@dataclass
class _Job:
    obis: bytes
    order: Request
    fetch: Request
    # Seconds indexes.
    ordered: int = -1
    captured: int = -1
    pending: bool = False


class Signing:
    """Keeps the meter signing its active energy registers, as fast as it can, each in turn."""

    def __init__(
        self, server_id: bytes, public_key: bytes, registers: list[bytes], faults: FaultLatch
    ) -> None:
        # Until shown otherwise, so that a first verdict waits for signed readings.
        self.works = True
        self._server_id = server_id
        self._public_key = public_key
        self._faults = faults
        self._as_tuples = objects.FOUR_QUADRANT[0] in registers
        signed_class = Class.SIGNED_TUPLE if self._as_tuples else Class.SIGNED_REGISTER
        self._jobs = [
            _Job(
                obis,
                Request(objects.name(obis, Class.DATA), boolean(True)),
                Request(objects.name(obis, signed_class)),
            )
            for obis in objects.SIGNED_WITH
            if objects.name(obis, Class.EXTENDED_REGISTER) in registers
        ]

    def requests(self) -> list[Request]:
        # A busy meter takes only the first order, so that is the register that has waited longest.
        self._jobs.sort(key=lambda job: job.ordered)
        orders = [job.order for job in self._jobs if not job.pending]
        return orders + [job.fetch for job in self._jobs]

    def take(self, answers: Answers) -> Iterator[Telegram]:
        """The new readings among the answers whose signatures hold."""
        now = answers.seconds_index
        for job in self._jobs:
            if isinstance(order := answers.results.get(job.order), Attention):
                if order.means(Code.DONE, Code.WILL_BE_DONE_LATER):
                    job.ordered, job.pending = now, True
                elif not order.means(Code.NOT_POSSIBLE_RIGHT_NOW):
                    self._fail("unsigned", f"the meter refuses to sign: {order}")
            fetched = answers.results[job.fetch]
            if job.pending and not isinstance(fetched, Attention):
                yield from self._fetched(job, fetched, now)
            if job.pending and not 0 <= now - job.ordered <= SIGN_WITHIN_S:
                job.pending = False
                cause = f"the meter has not signed a reading within {SIGN_WITHIN_S} s"
                self._fail("unsigned", cause)

    def _fail(self, kind: str, cause: str) -> None:
        self.works = False
        self._faults.passing(kind, cause)

    def _fetched(self, job: _Job, attributes: Attributes, now: int) -> Iterator[Telegram]:
        captured, status, signature, registers = self._read(job, attributes)
        # The order was taken just before it was answered. Anything earlier is an old result.
        if not job.ordered - 1 <= captured <= now:
            return
        job.pending = False
        if captured == job.captured:
            return
        job.captured = captured
        try:
            message = signed_message(self._server_id, captured, status, registers)
            signed = MeterSignature(
                signature=signature, public_key=self._public_key, message=message
            )
            check_signature(signed)
        except ValueError as error:
            self._fail("signature", f"a signed reading is thrown away: {error}")
            return
        self.works = True
        values = tuple(as_value(register, status, signed) for register in registers)
        meter_id = printed_id(self._server_id)
        yield Telegram(self._server_id, meter_id, captured, values, age_s=now - captured)

    def _read(
        self, job: _Job, attributes: Attributes
    ) -> tuple[int, int, bytes, list[SignedRegister]]:
        get = attributes.get
        if self._as_tuples:
            head = (objects.TUPLE_CAPTURE_TIME, objects.TUPLE_STATUS, objects.TUPLE_SIGNATURE)
            registers = [
                read_register(get(first), get(first + 1), get(first + 2))
                for first in objects.TUPLE_REGISTERS
            ]
        else:
            head = (objects.CAPTURE_TIME, objects.STATUS, objects.SIGNATURE)
            registers = [read_register(job.obis, get(VALUE), get(objects.SCALER_UNIT))]
        captured, status, signature = map(get, head)
        if not isinstance(signature, bytes) or registers[0].obis != job.obis:
            raise SmlError("a signed reading lacks its signature, or is of another register")
        return number(captured, "a capture time"), number(status, "a status"), signature, registers
