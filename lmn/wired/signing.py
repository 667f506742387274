"""Signed readings: ordered, then fetched, then checked (FBZ_0104 to FBZ_0107)."""

from collections.abc import Collection
from dataclasses import dataclass

from audit.meter_signature import SignedRegister, check_signature, signed_message
from lmn.faults import MeterFault
from lmn.obis import obis_text
from lmn.sml.attention import Attention, Code
from lmn.sml.codec import SmlError, boolean
from lmn.sml.parameters import VALUE, Answers, Attributes, Request
from lmn.telegram import Telegram
from lmn.wired import objects
from lmn.wired.objects import Class
from lmn.wired.registers import as_value, read_register, unsigned32
from profiles.meter_id import printed_id
from profiles.schema.meter_signature_pb2 import MeterSignature

# A meter must manage two signatures a minute (FBZ_0248), so one for each direction.
SIGN_WITHIN_S = 75


@dataclass
class _Job:
    obis: bytes
    order: Request
    fetch: Request
    # Seconds indexes.
    waiting_since: int | None = None
    ordered: int = -1
    captured: int = -1
    pending: bool = False
    fault: MeterFault | None = None


class Signing:
    """Keeps the meter signing its active energy registers, as fast as it can, each in turn."""

    def __init__(self, server_id: bytes, public_key: bytes, registers: list[bytes]) -> None:
        self._server_id = server_id
        self._public_key = public_key
        self._as_tuples = objects.FOUR_QUADRANT[0] in registers
        signed_class = Class.SIGNED_TUPLE if self._as_tuples else Class.SIGNED_REGISTER
        self._all = self._jobs = [
            _Job(
                obis,
                Request(objects.name(obis, Class.DATA), boolean(True)),
                Request(objects.name(obis, signed_class)),
            )
            for obis in objects.SIGNED_WITH
            if objects.name(obis, Class.EXTENDED_REGISTER) in registers
        ]

    @property
    def fault(self) -> MeterFault | None:
        """Why signed readings are not coming; it stands until one does."""
        return next((job.fault for job in self._jobs if job.fault), None)

    def requests(self, watched: Collection[str]) -> list[Request]:
        """While a register is watched, a slow meter spends no signature on the other."""
        jobs = [job for job in self._all if obis_text(job.obis) in watched] or self._all
        for job in self._all:
            if job not in jobs:
                job.waiting_since, job.pending = None, False
        # A busy meter takes only the first order, so that is the register that has waited longest.
        self._jobs = sorted(jobs, key=lambda job: job.ordered)
        orders = [job.order for job in self._jobs if not job.pending]
        return orders + [job.fetch for job in self._jobs]

    def take(self, answers: Answers) -> list[Telegram]:
        """The new readings among the answers whose signatures hold."""
        return list(filter(None, (self._take(job, answers) for job in self._jobs)))

    def _take(self, job: _Job, answers: Answers) -> Telegram | None:
        now = answers.seconds_index
        if job.waiting_since is None:
            job.waiting_since = now
        if isinstance(order := answers.results.get(job.order), Attention):
            if order.means(Code.DONE, Code.WILL_BE_DONE_LATER):
                job.ordered, job.pending = now, True
            elif not order.means(Code.NOT_POSSIBLE_RIGHT_NOW):
                job.fault = MeterFault("unsigned", f"the meter refuses to sign: {order}")
        if now - job.waiting_since > SIGN_WITHIN_S:
            cause = f"the meter has not signed a reading within {SIGN_WITHIN_S} s"
            job.fault = job.fault or MeterFault("unsigned", cause)
            job.waiting_since, job.pending = now, False
        fetched = answers.results[job.fetch]
        if not job.pending or isinstance(fetched, Attention):
            return None
        try:
            return self._checked(job, fetched, now)
        except ValueError as error:
            job.fault = MeterFault("signature", f"a signed reading is thrown away: {error}")
            job.pending = False
            return None

    def _checked(self, job: _Job, attributes: Attributes, now: int) -> Telegram | None:
        captured, status, signature, registers = self._read(job, attributes)
        # The order was taken just before it was answered. Anything earlier is an old result.
        if not job.ordered - 1 <= captured <= now:
            return None
        job.pending = False
        if captured <= job.captured:
            return None
        message = signed_message(self._server_id, captured, status, registers)
        signed = MeterSignature(signature=signature, public_key=self._public_key, message=message)
        check_signature(signed)
        job.captured, job.waiting_since, job.fault = captured, now, None
        values = tuple(as_value(register, status, signed) for register in registers)
        meter_id = printed_id(self._server_id)
        return Telegram(self._server_id, meter_id, captured, values, age_s=now - captured)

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
        time, status, signature = map(get, head)
        if not isinstance(signature, bytes) or registers[0].obis != job.obis:
            raise SmlError("it lacks its signature, or is of another register")
        return unsigned32(time, "its time"), unsigned32(status, "its status"), signature, registers
