"""Who a client is. The certificate alone says so (UC 9)."""

from collections.abc import Collection
from dataclasses import replace

from cryptography.hazmat.primitives.serialization import Encoding

from audit.schema.record_pb2 import ACCESS_DENIED, DEVICE_PAIRED, Record
from han.principal import Principal, Role
from profiles.refusal import Forbidden, Unavailable
from profiles.times import format_time
from smgw.clock import Clock
from smgw.keys import Keys
from smgw.store.store import Store
from smgw.usecases.devices import Devices
from smgw.usecases.pins import Credential, Pin, Pins, credential
from smgw.usecases.repeats import Repeats

# A stranger is told no more than this, so that it cannot probe for the names of devices.
_UNKNOWN = "the certificate is not known to this gateway"
# A device that is pinned by its key can make itself any number of certificates.
_RENEWAL_PAUSE_S = 3600


class Access:
    def __init__(
        self, store: Store, clock: Clock, keys: Keys, pins: Pins, devices: Devices, repeats: Repeats
    ) -> None:
        self._store, self._clock, self._keys = store, clock, keys
        self._pins, self._devices, self._repeats = pins, devices, repeats
        self._gwa, self._gwa_der = keys.gwa, keys.gwa.public_bytes(Encoding.DER)
        self._renewed_at: dict[str, float] = {}

    def denied(self, reason: str, who: Principal | None = None, der: bytes | None = None) -> None:
        record = Record(event=ACCESS_DENIED, reason=reason)
        if who and who.role is Role.DEVICE:
            record.cls_id = who.name
        elif who:
            record.user = who.name
        if der:
            record.fingerprint = credential(der).fingerprint
        self._repeats.note(record, who)

    def admit_gwa(self, der: bytes) -> bool:
        if self._gwa is not self._keys.gwa:
            self._gwa, self._gwa_der = self._keys.gwa, self._keys.gwa.public_bytes(Encoding.DER)
        if der != self._gwa_der:
            self.denied("on the WAN, a certificate other than the GWA's", der=der)
            return False
        if cause := credential(der).out_of_date(*self._clock.read()):
            self.denied(f"on the WAN, {cause}", der=der)
        return cause is None

    def admit(self, der: bytes, roles: Collection[Role] = tuple(Role)) -> bool:
        """For the TLS handshake, where the client has not yet proved that it has the key."""
        try:
            who = self._claim(credential(der))
        except Forbidden:
            return False
        if who.role not in roles:
            self.denied("this address does not serve its role", who)
        return who.role in roles

    def is_pinned(self, der: bytes) -> bool:
        """Records nothing."""
        return self._pins.find(credential(der)) is not None

    def would_pair(self, der: bytes) -> bool:
        """Whether this may be a device's first connection."""
        shown = credential(der)
        who = self._pins.find(shown) or Principal(Role.DEVICE, shown.name or "")
        is_device = who.role is Role.DEVICE and self._devices.get(who.name) is not None
        return is_device and self._devices.known(who.name).shown is None

    async def identify(self, der: bytes) -> Principal:
        """For a client that has completed the handshake. Raises `Forbidden` or `Unavailable`."""
        shown = credential(der)
        who = self._claim(shown)
        if who.role is Role.DEVICE and self._is_news(who.name, shown):
            # Two certificates may race for one window: ask again, alone.
            async with self._devices.setup, self._devices.lock(who.name):
                if (who := self._claim(shown)).role is Role.DEVICE and self._is_news(
                    who.name, shown
                ):
                    await self._pair(who.name, shown)
        return who

    def _is_news(self, cls_id: str, shown: Credential) -> bool:
        before = self._devices.known(cls_id).shown
        if before is None or shown.not_after <= before.not_after:
            return before is None
        renewed_at = self._renewed_at.get(cls_id)
        return renewed_at is None or self._clock.monotonic() > renewed_at + _RENEWAL_PAUSE_S

    async def _pair(self, cls_id: str, shown: Credential) -> None:
        before = self._devices.known(cls_id)
        record = Record(
            event=DEVICE_PAIRED,
            cls_id=cls_id,
            fingerprint=shown.fingerprint,
            certificate=shown.der,
            pinned_by=before.pinned_by,
        )
        try:
            await self._store.commit(
                self._devices.change(cls_id, replace(before, shown=shown), record)
            )
        except Unavailable:
            # A device that the GWA has pinned gets its limits even while nothing can be recorded.
            if before.pin is None:
                raise
        if before.shown:
            self._renewed_at[cls_id] = self._clock.monotonic()

    def _claim(self, shown: Credential) -> Principal:
        who = self._pins.find(shown) or self._pairing_claim(shown)
        if cause := shown.out_of_date(*self._clock.read()):
            self.denied(cause, who, shown.der)
            raise Forbidden(cause)
        return who

    def _pairing_claim(self, shown: Credential) -> Principal:
        who = Principal(Role.DEVICE, shown.name or "")
        if (device := self._devices.get(who.name)) is None:
            self.denied(_UNKNOWN, der=shown.der)
            raise Forbidden(_UNKNOWN)
        if not device.HasField("pairing_until") or self._devices.known(who.name).shown:
            cause = "another certificate is pinned for it"
        elif self._clock.now() >= device.pairing_until:
            cause = f"the pairing window closed at {format_time(device.pairing_until)}"
        elif self._pins.other_holder(who, Pin(shown.fingerprint, shown.ski)):
            cause = "its key already stands for somebody else"
        else:
            return who
        self.denied(f"a certificate with the device's name was refused: {cause}", who, shown.der)
        raise Forbidden(_UNKNOWN)
