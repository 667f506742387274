"""Checks what others signed, GWA, device and meter, against the records that carry it."""

from collections import Counter
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from hashlib import sha256
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.types import PublicKeyTypes
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from audit.certificates import common_name
from audit.cms import Signed, open_signed
from audit.errors import EvidenceError
from audit.meter_signature import check_reading, public_key_of
from audit.schema import record_pb2 as events
from audit.schema.record_pb2 import Event, Record
from profiles import mapping
from profiles.document import heading_of, profile_document, profile_sha256
from profiles.meter_status import status_fault
from profiles.schema.profile_pb2 import Ack, Profile
from profiles.schema.verdict_pb2 import Reading
from profiles.verdict import Outcome, judge

PARTIES = ("gateway", "gwa", "device", "meter")

_COMMANDS = {events.PROFILE_RECEIVED, events.PROFILE_WITHDRAWN}
_ACKS = {
    events.PROFILE_CONFIRMED: True,
    events.PROFILE_REFUSED: False,
    events.FILE_CONFIRMED: True,
    events.FILE_REFUSED: False,
}
_VERDICTS = {Event.Value(outcome.value): outcome for outcome in Outcome}
# Ten to the power of any 32-bit number would take hours to work out.
_LARGEST_SCALER = 1000
# Records of other events carry nothing to check.
WITNESSED = {*_COMMANDS, *_ACKS, *_VERDICTS, events.DEVICE_PAIRED}


def key_bytes(key: PublicKeyTypes) -> bytes:
    return key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)


@dataclass(frozen=True)
class Anchors:
    """Keys that the reader got from somewhere other than the gateway, as `key_bytes`."""

    gwa: Collection[bytes] = ()
    device: Collection[bytes] = ()
    meter: Collection[bytes] = ()


@dataclass(frozen=True)
class Signatory:
    party: str
    name: str
    key: bytes
    anchored: bool


class _Assumption(NamedTuple):
    number: int
    subject: Hashable
    value: bytes
    objection: str


@dataclass
class Witnesses:
    gateway_id: str
    anchors: Anchors
    # How many items each has signed.
    signed: Counter[Signatory] = field(default_factory=Counter)
    # The hash of each revision, and the key behind each fingerprint.
    _known: dict[Hashable, bytes] = field(default_factory=dict)
    # What records rely on that none before them has stated.
    _assumed: list[_Assumption] = field(default_factory=list)
    _readings: dict[bytes, Signatory] = field(default_factory=dict)

    def check(self, record: Record) -> None:
        event = record.event
        if event in _COMMANDS:
            self._check_command(record)
        elif event in _ACKS:
            self._check_ack(record)
        elif event in _VERDICTS:
            self._check_verdict(record)
        elif event == events.DEVICE_PAIRED:
            certificate = x509.load_der_x509_certificate(record.certificate)
            self._known[record.fingerprint] = key_bytes(certificate.public_key())

    def absorb(self, later: "Witnesses") -> str | None:
        """Goes on as if it had checked the records of `later`. Returns what is wrong with them."""
        broken = [
            f"record {number}: {objection}"
            for number, subject, value, objection in later._assumed
            if self._known.get(subject, value) != value
        ]
        self._known.update(later._known)
        self.signed.update(later.signed)
        self.signed.subtract(by for seen, by in later._readings.items() if seen in self._readings)
        self._readings.update(later._readings)
        return broken[0] if broken else None

    def _rely_on(self, record: Record, subject: Hashable, value: bytes, objection: str) -> None:
        if (known := self._known.get(subject)) is None:
            self._assumed.append(_Assumption(record.number, subject, value, objection))
        elif known != value:
            raise EvidenceError(objection)

    def _count(self, party: str, name: str, key: PublicKeyTypes) -> Signatory:
        der = key_bytes(key)
        signatory = Signatory(party, name, der, der in getattr(self.anchors, party))
        self.signed[signatory] += 1
        return signatory

    def _check_command(self, record: Record) -> None:
        profile = record.profile
        document = profile_document(profile, record.revision, self.gateway_id)
        if profile_sha256(document) != record.profile_sha256:
            raise EvidenceError("profile_sha256 is not the hash of its profile")
        self._known[record.profile_id, record.revision] = record.profile_sha256
        if not profile.withdrawn and any(
            getattr(record, name) != value for name, value in heading_of(profile).items()
        ):
            raise EvidenceError("it contradicts the profile that it holds")
        if not record.signed:
            return
        signed = _open(record)
        if (
            mapping.parse(Profile, signed.content) != profile
            or (profile.id, profile.gateway_id) != (record.profile_id, self.gateway_id)
            or profile.withdrawn != (record.event == events.PROFILE_WITHDRAWN)
        ):
            raise EvidenceError("the GWA signed something else than the record shows")
        name = common_name(signed.certificate) or "GWA"
        self._count("gwa", name, signed.certificate.public_key())

    def _check_ack(self, record: Record) -> None:
        objection = "it answers another content than the one that was ordered"
        self._rely_on(
            record, (record.profile_id, record.revision), record.profile_sha256, objection
        )
        if not record.signed:
            return
        signed, ack = _open(record), record.ack
        if (
            mapping.parse(Ack, signed.content) != ack
            or (ack.gateway_id, ack.accepted) != (self.gateway_id, _ACKS[record.event])
            or (ack.profile_id, ack.revision) != (record.profile_id, record.revision)
            or (ack.file, ack.sha256) != (record.file, record.sha256)
            or (not ack.file and ack.profile_sha256 != record.profile_sha256)
        ):
            raise EvidenceError("the device signed something else than the record shows")
        signatory = self._count("device", record.cls_id, signed.certificate.public_key())
        objection = "it is signed by another key than the device's"
        self._rely_on(record, record.fingerprint, signatory.key, objection)

    def _check_verdict(self, record: Record) -> None:
        measurement = record.measurement
        first, last = measurement.first, measurement.last
        signed = [reading for reading in (first, last) if reading.HasField("signed")]
        if measurement.signed != (len(signed) == 2):
            raise EvidenceError("it misstates whether its readings are signed")
        for reading in signed:
            self._check_reading(reading, record)
        if record.event == events.LIMIT_UNVERIFIABLE:
            return
        if max(map(abs, (first.scaler, last.scaler, measurement.finest_scaler))) > _LARGEST_SCALER:
            raise EvidenceError("a reading's scaler is none that a meter can send")
        outcome, _, mean = judge(measurement)
        stated = (record.mean_power_w, measurement.mean_power_min_w, measurement.mean_power_max_w)
        if (
            outcome is not _VERDICTS[record.event]
            or mean != stated
            or measurement.allowed_w + 1 < record.power_w
            or status_fault(first.status)
            or status_fault(last.status)
        ):
            raise EvidenceError("the verdict does not follow from its readings")

    def _check_reading(self, reading: Reading, record: Record) -> None:
        # One interval's last reading is the next one's first.
        register = f"{record.meter_id!r}{record.direction}/".encode()
        seen = sha256(register + reading.SerializeToString()).digest()
        if seen not in self._readings:
            check_reading(reading, record.meter_id, record.direction)
            self._readings[seen] = self._count("meter", record.meter_id, public_key_of(reading))


def _open(record: Record) -> Signed:
    # A signer may leave its certificate out; the gateway then records it beside the signature.
    known = [x509.load_der_x509_certificate(record.certificate)] if record.certificate else []
    return open_signed(record.signed, known)
