"""TAF2: the counting-time definitions that the GWA has set up, and the energy of each stage."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from hashlib import sha256

from audit.schema.record_pb2 import TARIFF_CONFIGURED, TARIFF_REMOVED, Record
from lmn.telegram import energy_register
from profiles import strict_json
from profiles.mapping import from_json, to_json
from profiles.meter_status import status_fault
from profiles.refusal import Conflict, Invalid, NotFound
from profiles.schema.profile_pb2 import PRODUCTION, Direction
from profiles.schema.tariff_pb2 import Tariff
from profiles.stage_energy import RegisterReading, StageEnergy
from profiles.strict_json import JsonObject
from profiles.tariff import CountingTimes
from profiles.times import SECOND, Micros, format_time
from smgw.clock import Clock
from smgw.signals import Signal
from smgw.store.change import Change
from smgw.store.store import Store
from smgw.usecases.devices import Devices
from smgw.usecases.metering import Heard
from smgw.usecases.meters import Meters

MAX_TARIFFS_PER_METER = 32
# The meter's register keeps counting, so a crash loses no energy; saving only keeps it attributed.
SAVE_EVERY: Micros = 900 * SECOND
_KIND, _ENERGY = "tariff", "tariff energy"


@dataclass
class Account:
    id: str
    tariff: Tariff
    times: CountingTimes
    energy: StageEnergy
    # The reading up to which `energy` is on disk.
    saved: RegisterReading | None = None

    def summary(self, now: Micros) -> JsonObject:
        """All but dated points, which can be many."""
        shown = {"id": self.id, **to_json(self.tariff, skip=("points",))}
        shown["direction"] = Direction.Name(self.tariff.direction)
        if stage := self.times.stage_at(now):
            shown["stage"] = stage
        if change := self.times.next_change(now):
            shown["next_change"] = format_time(change)
        return shown

    def energy_document(self) -> JsonObject:
        energy = self.energy
        shown: JsonObject = {
            "stages_wh": dict.fromkeys(self.times.stages, Decimal(0)) | energy.by_stage,
            "unassigned_wh": energy.unassigned,
            "total_wh": energy.total,
        }
        if energy.since is not None and energy.last:
            shown |= {"from": format_time(energy.since), "until": format_time(energy.last.time)}
        return shown


class Tariffs:
    def __init__(self, store: Store, clock: Clock, devices: Devices, meters: Meters) -> None:
        self._store, self._clock, self._setup, self._meters = store, clock, devices.setup, meters
        self._accounts: dict[str, Account] = {}
        energies = store.state.load(_ENERGY)
        for tariff_id, row in store.state.load(_KIND).items():
            tariff, energy = from_json(Tariff, row), StageEnergy.from_row(energies[tariff_id])
            self._accounts[tariff_id] = Account(
                tariff_id, tariff, CountingTimes(tariff), energy, energy.last
            )
        # With the meter whose definitions have changed.
        self.changed: Signal[[str]] = Signal()
        meters.removing.connect(self._refuse_if_counted)

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._accounts))

    def get(self, tariff_id: str) -> Account | None:
        return self._accounts.get(tariff_id)

    def of(self, meter_id: str) -> list[Account]:
        """In the order of their validity."""
        found = [each for each in self._accounts.values() if each.tariff.meter_id == meter_id]
        return sorted(found, key=lambda account: account.times.start)

    def describe(self, tariff_id: str) -> JsonObject:
        if (account := self.get(tariff_id)) is None:
            raise NotFound(f"id: there is no tariff {tariff_id}")
        shown = account.summary(self._clock.now()) | to_json(account.tariff)
        return shown | {"energy": account.energy_document()}

    async def put(self, tariff_id: str, tariff: Tariff) -> tuple[bool, JsonObject]:
        times = CountingTimes(tariff)
        async with self._setup:
            before = self.get(tariff_id)
            if before and before.tariff == tariff:
                return False, self.describe(tariff_id)
            account = Account(tariff_id, tariff, times, before.energy if before else StageEnergy())
            self._check(account, before)
            document = to_json(tariff)
            record = Record(
                event=TARIFF_CONFIGURED,
                meter_id=tariff.meter_id,
                sha256=sha256(strict_json.dumps(document)).digest(),
                details={"tariff_id": tariff_id},
            )
            change = self._store.change(record)
            change.put(_KIND, tariff_id, document)
            account.energy.definition_changes(change.time)
            self._save(change, account)
            change.then(lambda: self._accounts.update({tariff_id: account}))
            change.then(lambda: self.changed(tariff.meter_id))
            receipt = await self._store.commit(change)
            return before is None, self.describe(tariff_id) | {"receipt": receipt.to_json()}

    async def delete(self, tariff_id: str) -> JsonObject:
        """The answer holds the final energies."""
        async with self._setup:
            last = self.describe(tariff_id)
            meter_id = last["meter_id"]
            change = self._store.change(
                Record(event=TARIFF_REMOVED, meter_id=meter_id, details={"tariff_id": tariff_id})
            )
            change.delete(_KIND, tariff_id)
            change.delete(_ENERGY, tariff_id)
            change.then(lambda: self._accounts.pop(tariff_id))
            change.then(lambda: self.changed(meter_id))
            receipt = await self._store.commit(change)
            return {"id": tariff_id, "energy": last["energy"], "receipt": receipt.to_json()}

    def count(self, meter_id: str, heard: Heard) -> None:
        if (meter := self._meters.get(meter_id)) is None:
            return
        change = self._store.change()
        for account in self.of(meter_id):
            last = account.energy.last
            register = energy_register(heard.telegram, account.tariff.direction == PRODUCTION)
            if register is None or (last and last.time >= account.times.end):
                continue
            faulty = register.status is not None and status_fault(register.status)
            reading = RegisterReading(
                heard.time, register.exact, sound=change.clock_trusted and not faulty
            )
            account.energy.count(
                reading, account.times, ratio=meter.transformer_ratio, netting=meter.netting
            )
            if _is_worth_saving(account, reading):
                self._save(change, account)
        self._store.note(change)

    def save_all(self) -> None:
        change = self._store.change()
        for account in self._accounts.values():
            if account.saved != account.energy.last:
                self._save(change, account)
        self._store.note(change)

    def _save(self, change: Change, account: Account) -> None:
        change.put(_ENERGY, account.id, account.energy.to_row())
        account.saved = account.energy.last

    def _check(self, account: Account, before: Account | None) -> None:
        tariff = account.tariff
        if self._meters.get(tariff.meter_id) is None:
            raise Invalid(f"meter_id: there is no meter {tariff.meter_id}; PUT the meter first")
        for name in ("meter_id", "direction"):
            if before and getattr(before.tariff, name) != getattr(tariff, name):
                raise Conflict(f"{name}: cannot change, since energy has been counted under it")
        others = [other for other in self.of(tariff.meter_id) if other is not before]
        if len(others) >= MAX_TARIFFS_PER_METER:
            raise Conflict(
                f"meter_id: already has {MAX_TARIFFS_PER_METER} tariffs; delete old ones"
            )
        for other in others:
            if other.times.overlaps(account.times):
                raise Conflict(
                    f"valid_from: overlaps tariff {other.id} of this meter; "
                    "give one of them a valid_until"
                )

    def _refuse_if_counted(self, meter_id: str, _: Change) -> None:
        if accounts := self.of(meter_id):
            raise Conflict(f"meter_id: {meter_id} is still the meter of tariff {accounts[0].id}")


def _is_worth_saving(account: Account, reading: RegisterReading) -> bool:
    """The first reading, the first of each stage, and now and then while energy flows."""
    saved = account.saved
    if saved is None:
        return True
    change = account.times.next_change(saved.time)
    if change is not None and reading.time >= change:
        return True
    is_counting = account.times.stage_at(reading.time) is not None
    return is_counting and reading.time - saved.time >= SAVE_EVERY and reading.wh != saved.wh
