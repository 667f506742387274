"""Checks what others signed, GWA, device and meter, against the records that carry it."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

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


@dataclass
class Witnesses:
    gateway_id: str
    anchors: Anchors
    # How many items each has signed.
    signed: Counter[Signatory] = field(default_factory=Counter)
    _profiles: dict[tuple[str, int], bytes] = field(default_factory=dict)
    _paired: dict[bytes, PublicKeyTypes] = field(default_factory=dict)
    _readings: set[tuple[str, int, bytes]] = field(default_factory=set)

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
            self._paired[record.fingerprint] = certificate.public_key()

    def _count(self, party: str, name: str, key: PublicKeyTypes) -> None:
        der = key_bytes(key)
        self.signed[Signatory(party, name, der, der in getattr(self.anchors, party))] += 1

    def _check_command(self, record: Record) -> None:
        profile = record.profile
        document = profile_document(profile, record.revision, self.gateway_id)
        if profile_sha256(document) != record.profile_sha256:
            raise EvidenceError("profile_sha256 is not the hash of its profile")
        self._profiles[record.profile_id, record.revision] = record.profile_sha256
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
        ordered = self._profiles.get((record.profile_id, record.revision), record.profile_sha256)
        if ordered != record.profile_sha256:
            raise EvidenceError("it answers another content than the one that was ordered")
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
        if self._paired.get(record.fingerprint, key := signed.certificate.public_key()) != key:
            raise EvidenceError("it is signed by another key than the device's")
        self._count("device", record.cls_id, key)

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
        seen = (record.meter_id, record.direction, reading.SerializeToString())
        if seen not in self._readings:
            check_reading(reading, record.meter_id, record.direction)
            self._readings.add(seen)
            self._count("meter", record.meter_id, public_key_of(reading))


def _open(record: Record) -> Signed:
    # A signer may leave its certificate out; the gateway then records it beside the signature.
    known = [x509.load_der_x509_certificate(record.certificate)] if record.certificate else []
    return open_signed(record.signed, known)
