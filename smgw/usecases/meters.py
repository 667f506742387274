"""The meters that the GWA has set up."""

from collections.abc import Iterator

from audit.schema.record_pb2 import METER_CONFIGURED, METER_REMOVED, Record
from han.principal import Principal, Role
from profiles.mapping import from_json, to_json
from profiles.refusal import Conflict, Invalid, NotFound
from profiles.schema.setup_pb2 import Device, Meter
from profiles.strict_json import JsonObject
from smgw.meter_ports import port_class
from smgw.signals import Signal
from smgw.store.change import Change
from smgw.store.store import Store
from smgw.usecases.devices import Devices
from smgw.usecases.serial_ports import SerialPorts
from smgw.usecases.users import Users

_KIND = "meter"


class Meters:
    def __init__(self, store: Store, users: Users, devices: Devices, ports: SerialPorts) -> None:
        self._store, self._users, self._devices, self._ports = store, users, devices, ports
        self._meters: dict[str, Meter] = {}
        # Listeners add to the change that removes the meter, or refuse it by raising.
        self.removing: Signal[[str, Change]] = Signal()
        # Once new settings are on disk; with None after a removal.
        self.changed: Signal[[str, Meter | None]] = Signal()
        # Listeners add to what `GET` shows.
        self.describing: Signal[[str, JsonObject]] = Signal()
        for meter_id, row in store.state.load(_KIND).items():
            self._apply(meter_id, from_json(Meter, row))
        users.removing.connect(self._refuse_if_operator)
        devices.checking.connect(self._require_meter)

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._meters))

    def get(self, meter_id: str) -> Meter | None:
        return self._meters.get(meter_id)

    def belongs_to(self, who: Principal, meter_id: str) -> bool:
        if (meter := self._meters.get(meter_id)) is None:
            return False
        if who.role is Role.DEVICE:
            return self._measures(meter_id, who.name)
        if meter.operator:
            return meter.operator == who.name
        # A meter without a user of its own goes with the devices that it measures.
        measured = [cls_id for cls_id in self._devices if self._measures(meter_id, cls_id)]
        return {self._devices.operator_of(cls_id) for cls_id in measured} == {who.name}

    def of(self, who: Principal) -> list[str]:
        return [meter_id for meter_id in self if self.belongs_to(who, meter_id)]

    def _measures(self, meter_id: str, cls_id: str) -> bool:
        device = self._devices.get(cls_id)
        return device is not None and device.meter_id == meter_id

    def describe(self, meter_id: str) -> JsonObject:
        if (meter := self._meters.get(meter_id)) is None:
            raise NotFound(f"meter_id: there is no meter {meter_id}")
        shown = {"meter_id": meter_id, **to_json(meter, skip=("key",))}
        shown["transformer_ratio"] = meter.transformer_ratio
        self.describing(meter_id, shown)
        return shown

    async def put(self, meter_id: str, meter: Meter) -> tuple[bool, JsonObject]:
        async with self._devices.setup:
            before = self._meters.get(meter_id)
            if before == meter:
                return False, self.describe(meter_id)
            if twins := [
                each for each in self if each != meter_id and each.lower() == meter_id.lower()
            ]:
                raise Conflict(f"meter_id: this meter is already set up as {twins[0]}")
            self._users.require(meter.operator)
            self._ports.check(
                f"meter {meter_id}", meter.port, Meter.Interface.Name(meter.interface)
            )
            port_class(meter.interface).check(meter_id, meter)
            record = Record(event=METER_CONFIGURED, meter_id=meter_id, meter=meter)
            record.meter.ClearField("key")
            change = self._store.change(record)
            change.put(_KIND, meter_id, to_json(meter))
            change.then(lambda: self._apply(meter_id, meter))
            receipt = await self._store.commit(change)
            return before is None, self.describe(meter_id) | {"receipt": receipt.to_json()}

    async def delete(self, meter_id: str) -> JsonObject:
        async with self._devices.setup:
            self.describe(meter_id)
            if measured := [each for each in self._devices if self._measures(meter_id, each)]:
                raise Conflict(f"meter_id: {meter_id} is still the meter of device {measured[0]}")
            change = self._store.change(Record(event=METER_REMOVED, meter_id=meter_id))
            change.delete(_KIND, meter_id)
            change.then(lambda: self._apply(meter_id, None))
            self.removing(meter_id, change)
            return {"meter_id": meter_id, "receipt": (await self._store.commit(change)).to_json()}

    def _apply(self, meter_id: str, meter: Meter | None) -> None:
        if meter is None:
            del self._meters[meter_id]
            self._ports.release(f"meter {meter_id}")
        else:
            self._meters[meter_id] = meter
            self._ports.claim(
                f"meter {meter_id}", meter.port, Meter.Interface.Name(meter.interface)
            )
        self.changed(meter_id, meter)

    def _require_meter(self, cls_id: str, device: Device) -> None:
        if device.meter_id and device.meter_id not in self._meters:
            raise Invalid(f"meter_id: there is no meter {device.meter_id}; PUT the meter first")

    def _refuse_if_operator(self, name: str) -> None:
        for meter_id, meter in self._meters.items():
            if meter.operator == name:
                raise Conflict(f"name: {name} is still the operator of meter {meter_id}")
