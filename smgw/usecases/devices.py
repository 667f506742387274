"""The devices (CLS) that the GWA has set up, and the keys by which they are known."""

import asyncio
from collections.abc import Iterator
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, replace

from audit.encoding import b64, unb64
from audit.schema import record_pb2 as events
from audit.schema.record_pb2 import Pinning, Record
from han.principal import Principal, Role
from profiles.mapping import from_json, to_json
from profiles.refusal import Conflict, Invalid, NotFound
from profiles.schema.setup_pb2 import Device
from profiles.strict_json import JsonObject
from profiles.times import SECOND, format_time
from smgw.clock import Clock
from smgw.signals import Signal
from smgw.store.change import Change
from smgw.store.store import Store
from smgw.tasks import Locks
from smgw.usecases.pins import Credential, Pin, Pins, credential, credential_from_pem, to_pem
from smgw.usecases.users import Users

_KIND = "device"
_LONGEST_PAIRING = 24 * 3600 * SECOND
# The GWA's "now" is not quite the gateway's.
_PAIRING_SLACK = 5 * SECOND


@dataclass(frozen=True)
class Known:
    """A device's settings, and the certificate that it has connected with."""

    settings: Device
    shown: Credential | None = None
    # The log's size when it was set up. What came before was another device's of the same name.
    since: int = 0

    @property
    def pinned_by(self) -> Pinning:
        return events.FIRST_USE if self.settings.HasField("pairing_until") else events.GWA

    @property
    def credential(self) -> Credential | None:
        pem = self.settings.certificate_pem
        return self.shown or (credential_from_pem(pem) if pem else None)

    @property
    def pin(self) -> Pin | None:
        if self.settings.ski:
            return Pin(ski=self.settings.ski)
        if known := self.credential:
            return Pin(known.fingerprint, known.ski)
        return Pin(self.settings.fingerprint) if self.settings.fingerprint else None


class Devices:
    def __init__(
        self, store: Store, clock: Clock, pins: Pins, users: Users, setup: asyncio.Lock
    ) -> None:
        self._store, self._clock, self._pins, self._users = store, clock, pins, users
        self.setup = setup
        self._locks = Locks()
        self._devices: dict[str, Known] = {}
        # Before new settings are stored. A listener may refuse them by raising a Refusal.
        self.checking: Signal[[str, Device]] = Signal()
        # Listeners add to the change that removes the device.
        self.removing: Signal[[str, Change]] = Signal()
        # Once new settings are on disk; with None after a removal.
        self.changed: Signal[[str, Device | None]] = Signal()
        # Listeners add to what `GET` shows.
        self.describing: Signal[[str, JsonObject]] = Signal()
        for cls_id, row in store.state.load(_KIND).items():
            shown = credential(unb64(row["shown"])) if row["shown"] else None
            self._apply(cls_id, Known(from_json(Device, row["settings"]), shown, row["since"]))
        store.operator_of = self.operator_of
        users.removing.connect(self._refuse_if_operator)

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._devices))

    def get(self, cls_id: str) -> Device | None:
        known = self._devices.get(cls_id)
        return known.settings if known else None

    def known(self, cls_id: str) -> Known:
        if cls_id not in self._devices:
            raise NotFound(f"cls_id: there is no device {cls_id}")
        return self._devices[cls_id]

    def operator_of(self, cls_id: str) -> str:
        device = self.get(cls_id)
        return device.operator if device else ""

    def of_user(self, name: str) -> list[str]:
        return [cls_id for cls_id in self if self.operator_of(cls_id) == name]

    def lock(self, cls_id: str) -> AbstractAsyncContextManager[None]:
        """Held from deciding something about a device until that is committed."""
        return self._locks.hold(cls_id)

    def is_locked(self, cls_id: str) -> bool:
        return self._locks.is_held(cls_id)

    def describe(self, cls_id: str) -> JsonObject:
        known = self.known(cls_id)
        shown = {
            "cls_id": cls_id,
            **to_json(known.settings),
            "heartbeat_timeout_s": known.settings.heartbeat_timeout_s,
            "confirm_within_s": known.settings.confirm_within_s,
            "paired": known.shown is not None,
        }
        if certificate := known.credential:
            shown["pinned_by"] = Pinning.Name(known.pinned_by)
            shown["certificate"] = {
                "fingerprint": certificate.fingerprint.hex(),
                "ski": certificate.ski.hex(),
                "not_after": format_time(certificate.not_after),
            }
        self.describing(cls_id, shown)
        return shown

    async def put(self, cls_id: str, device: Device) -> tuple[bool, JsonObject]:
        identity = device.WhichOneof("identity")
        if identity is None:
            raise Invalid(
                "one of certificate_pem, ski, fingerprint, pairing_until, link is required"
            )
        if identity == "certificate_pem":
            # Only the certificate is kept, never a private key that was pasted along with it.
            device.certificate_pem = to_pem(credential_from_pem(device.certificate_pem))
        async with self.setup, self.lock(cls_id):
            before = self._devices.get(cls_id)
            if before and before.settings == device:
                return False, self.describe(cls_id)
            known = self._succeed(before, device)
            self._users.require(device.operator)
            if pin := known.pin:
                self._pins.check_free(Principal(Role.DEVICE, cls_id), pin, identity)
            self.checking(cls_id, device)
            record = Record(
                event=events.DEVICE_CONFIGURED,
                cls_id=cls_id,
                operator=device.operator,
                device=device,
            )
            receipt = await self._store.commit(self.change(cls_id, known, record))
            return before is None, self.describe(cls_id) | {"receipt": receipt.to_json()}

    def _succeed(self, before: Known | None, device: Device) -> Known:
        """Keeps the pairing where the new settings still admit the paired certificate."""
        known = Known(device, None, before.since if before else self._store.checkpoint.size)
        if device.HasField("pairing_until"):
            now = self._clock.now()
            if device.pairing_until > now + _LONGEST_PAIRING + _PAIRING_SLACK:
                raise Invalid("pairing_until: must be at most 24 hours ahead")
            # No PUT reopens a pairing that has happened; `forget_pairing` does.
            if (
                before
                and before.settings.HasField("pairing_until")
                and (before.shown or before.settings.pairing_until == device.pairing_until)
            ):
                return replace(before, settings=device)
            if device.pairing_until <= now:
                raise Invalid(f"pairing_until: has passed; it is now {format_time(now)}")
        elif before and before.shown and (pin := known.pin) and pin.matches(before.shown):
            return replace(before, settings=device)
        return known

    async def forget_pairing(self, cls_id: str) -> JsonObject:
        """Lets a device that was pinned on first use pair again, within a new window."""
        async with self.setup, self.lock(cls_id):
            known = Known(device := Device(), None, self.known(cls_id).since)
            device.CopyFrom(self.known(cls_id).settings)
            if not device.HasField("pairing_until"):
                raise Conflict("pairing: the GWA has pinned this key; PUT the device with another")
            device.pairing_until = min(device.pairing_until, self._clock.now())
            record = Record(
                event=events.DEVICE_CONFIGURED,
                cls_id=cls_id,
                device=device,
                reason="the GWA has undone the pairing",
            )
            receipt = await self._store.commit(self.change(cls_id, known, record))
            return self.describe(cls_id) | {"receipt": receipt.to_json()}

    async def delete(self, cls_id: str) -> JsonObject:
        async with self.setup, self.lock(cls_id):
            self.known(cls_id)
            change = self.change(cls_id, None, Record(event=events.DEVICE_REMOVED, cls_id=cls_id))
            self.removing(cls_id, change)
            return {"cls_id": cls_id, "receipt": (await self._store.commit(change)).to_json()}

    def change(self, cls_id: str, known: Known | None, record: Record) -> Change:
        change = self._store.change(record)
        if known is None:
            change.delete(_KIND, cls_id)
        else:
            shown = b64(known.shown.der) if known.shown else None
            row = {"settings": to_json(known.settings), "shown": shown, "since": known.since}
            change.put(_KIND, cls_id, row)
        change.then(lambda: self._apply(cls_id, known))
        return change

    def _apply(self, cls_id: str, known: Known | None) -> None:
        before = self._devices.pop(cls_id, None)
        if known:
            self._devices[cls_id] = known
        same_settings = before and known and before.settings == known.settings
        self._pins.set(Principal(Role.DEVICE, cls_id), known.pin if known else None)
        if not same_settings:
            self.changed(cls_id, known.settings if known else None)

    def _refuse_if_operator(self, name: str) -> None:
        if devices := self.of_user(name):
            raise Conflict(f"name: {name} is still the operator of device {devices[0]}")
