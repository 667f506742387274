"""Keeps the meters' ports open, and holds each meter's latest telegram and faults."""

import asyncio
from collections.abc import Callable, Collection
from dataclasses import dataclass

from audit.schema.record_pb2 import METER_FAULT, METER_RECOVERED, Record
from han.principal import Principal
from lmn.faults import INDEX_JUMP
from lmn.telegram import Telegram
from profiles.meter_status import status_fault
from profiles.schema.setup_pb2 import Meter
from profiles.strict_json import JsonObject
from profiles.times import SECOND, Micros, format_time
from smgw.clock import Clock
from smgw.meter_ports import MEMORY, MeterPort, port_class
from smgw.signals import Signal
from smgw.store.store import Store
from smgw.tasks import Tasks
from smgw.usecases.meters import Meters
from smgw.usecases.repeats import Repeats
from smgw.usecases.serial_ports import SerialPorts

# Good telegrams must come for this long after the last fault before a meter counts as recovered.
RECOVERY_S = 10


@dataclass(frozen=True)
class Heard:
    time: Micros
    telegram: Telegram


@dataclass
class _Faults:
    # By kind, as each was first reported.
    causes: dict[str, str]
    last_reported: float


class Metering:
    def __init__(
        self,
        store: Store,
        clock: Clock,
        tasks: Tasks,
        meters: Meters,
        serial: SerialPorts,
        repeats: Repeats,
    ) -> None:
        self.store = store
        self.memories: dict[str, JsonObject] = {}
        self._clock, self._tasks, self._repeats = clock, tasks, repeats
        self._meters, self._serial = meters, serial
        self._ports: dict[tuple[str, Meter.Interface], tuple[MeterPort, asyncio.Task[None]]] = {}
        self._latest: dict[str, Heard] = {}
        self._faults: dict[str, _Faults] = {}
        # The meter's present values.
        self.telegram: Signal[[str, Heard]] = Signal()
        # Only the registers that it has signed, and perhaps some time ago.
        self.signed: Signal[[str, Heard]] = Signal()
        self.index_jumped: Signal[[str]] = Signal()
        self.watched_registers: Callable[[str], Collection[str]] = lambda meter_id: ()
        meters.removing.connect(lambda meter_id, change: change.delete(MEMORY, meter_id))
        meters.changed.connect(self._meter_changed)
        meters.describing.connect(lambda meter_id, shown: shown.update(self.describe(meter_id)))

    def latest(self, meter_id: str) -> Heard | None:
        return self._latest.get(meter_id)

    def describe(self, meter_id: str) -> JsonObject:
        shown: JsonObject = {"meter_id": meter_id, "values": []}
        if heard := self._latest.get(meter_id):
            shown = heard.telegram.to_json() | {
                "meter_id": meter_id,
                "time": format_time(heard.time),
            }
        if faults := self._faults.get(meter_id):
            shown["faults"] = list(faults.causes.values())
        return shown

    def values_for(self, who: Principal) -> list[JsonObject]:
        return [self.describe(meter_id) for meter_id in self._meters.of(who)]

    def heard(self, meter_id: str, telegram: Telegram) -> None:
        heard = Heard(self._clock.now() - telegram.age_s * SECOND, telegram)
        if telegram.is_signed:
            self.signed(meter_id, heard)
            return
        self._latest[meter_id] = heard
        for status in {value.status for value in telegram.values if value.status is not None}:
            if cause := status_fault(status):
                self.fault(meter_id, f"the status word says: {cause}")
        faults = self._faults.get(meter_id)
        if faults and self._clock.monotonic() > faults.last_reported + RECOVERY_S:
            del self._faults[meter_id]
            # Only the end of the same trouble is a repeat; any other is recorded at once.
            recovered = Record(event=METER_RECOVERED, meter_id=meter_id)
            self._repeats.note(recovered, detail=frozenset(faults.causes.values()))
        self.telegram(meter_id, heard)

    def fault(self, meter_id: str, cause: str, kind: str = "") -> None:
        if kind == INDEX_JUMP:
            self.index_jumped(meter_id)
        faults = self._faults.setdefault(meter_id, _Faults({}, 0))
        faults.last_reported = self._clock.monotonic()
        if (kind := kind or cause) not in faults.causes:
            faults.causes[kind] = cause
            self._repeats.note(Record(event=METER_FAULT, meter_id=meter_id, reason=cause))

    def _meter_changed(self, meter_id: str, meter: Meter | None) -> None:
        if meter is None:
            self.memories.pop(meter_id, None)
        # A new owner or a new port starts afresh.
        self._latest.pop(meter_id, None)
        self._faults.pop(meter_id, None)
        self.open_ports()

    def open_ports(self) -> None:
        wanted: dict[tuple[str, Meter.Interface], dict[str, Meter]] = {}
        for meter_id in self._meters:
            meter = self._meters.get(meter_id)
            if meter and meter.port in self._serial.paths:
                wanted.setdefault((meter.port, meter.interface), {})[meter_id] = meter
            elif meter:
                self.fault(meter_id, f"its port {meter.port} is no longer in the configuration")
        for key in self._ports.keys() - wanted.keys():
            self._ports.pop(key)[1].cancel()
        for key, meters in wanted.items():
            if key not in self._ports:
                port = port_class(key[1])(self._serial.paths[key[0]], self)
                self._ports[key] = port, self._tasks.spawn(port.run())
            self._ports[key][0].configure(meters)
