"""Warns, in the status and once in the log, of certificates that will soon expire."""

from collections.abc import Iterator

from cryptography.hazmat.primitives.serialization import Encoding

from audit.schema.record_pb2 import CERTIFICATE_EXPIRING, DEVICE_PAIRED, USER_CONFIGURED, Record
from profiles.strict_json import JsonObject
from profiles.times import SECOND, format_time
from smgw.core import Core
from smgw.usecases.pins import Credential, credential

WARNING_DAYS = 30
_KIND = "expiry warning"
_CHECK_EVERY_S = 3600


def _credentials(core: Core) -> Iterator[tuple[str, Credential | None, Record]]:
    for cls_id in core.devices:
        yield f"device {cls_id}", core.devices.known(cls_id).credential, Record(cls_id=cls_id)
    for name in core.users:
        yield f"user {name}", core.users.credential_of(name), Record(user=name)
    yield "the GWA", credential(core.keys.gwa.public_bytes(Encoding.DER)), Record()
    yield "the gateway's TLS", credential(core.keys.tls[0].der), Record()


def _warnings(core: Core) -> Iterator[Record]:
    now = core.clock.now()
    for holder, known, record in _credentials(core):
        if known and known.not_after < now + WARNING_DAYS * 86_400 * SECOND:
            verb = "expired" if known.not_after < now else "expires"
            record.event, record.fingerprint = CERTIFICATE_EXPIRING, known.fingerprint
            record.until = known.not_after
            record.reason = f"the certificate of {holder} {verb} at {format_time(known.not_after)}"
            yield record


async def install(core: Core, settings: None) -> None:
    warned = set(core.store.state.load(_KIND))

    def check() -> None:
        change = core.store.change()
        for record in _warnings(core):
            if (key := f"{record.cls_id}/{record.fingerprint.hex()}") not in warned:
                warned.add(key)
                change.record(record)
                change.put(_KIND, key, {})
        core.store.note(change)
        core.timers.after(check, _CHECK_EVERY_S, check)

    def check_after(record: Record) -> None:
        if record.event in (DEVICE_PAIRED, USER_CONFIGURED):
            check()

    def add_to_status(status: JsonObject) -> None:
        status["warnings"] += [record.reason for record in _warnings(core)]

    core.devices.changed.connect(lambda *_: check())
    core.store.recorded.connect(check_after)
    core.status.connect(add_to_status)
    check()
