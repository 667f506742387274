"""What the LMN and wM-Bus have in common: several meters on one port, each with a key and with
something that the gateway must not forget about it."""

import hashlib
import math
import time
from collections.abc import Callable, Collection, Mapping
from typing import Generic, Protocol, TypeVar

from audit.meter_signature import key_fingerprint
from audit.schema.record_pb2 import FIRST_USE, METER_PAIRED, Record
from lmn.faults import MeterFault
from lmn.telegram import Telegram
from profiles.schema.setup_pb2 import Meter
from smgw.meter_ports import MEMORY, MeterHost

# A radio meter's counter changes with every telegram, which is too often for flash storage.
SAVE_EVERY_S = 300

_Reader = TypeVar("_Reader")
_Taken = TypeVar("_Taken", contravariant=True)


class _Line(Protocol[_Taken]):
    def add(self, meter_id: str, reader: _Taken, /) -> None: ...
    def remove(self, meter_id: str) -> None: ...
    async def run(self) -> None: ...


def _settings(meter: Meter) -> str:
    """What is remembered holds for one key on one interface."""
    return hashlib.sha256(bytes([meter.interface]) + meter.key).hexdigest()


class Listener:
    def __init__(self, host: MeterHost, meter_id: str, meter: Meter) -> None:
        self.meter = meter
        self._host, self._meter_id = host, meter_id
        row = host.memories.get(meter_id) or host.store.state.get(MEMORY, meter_id) or {}
        is_current = row.get("settings") == _settings(meter)
        self._state = self._saved = bytes.fromhex(row["state"]) if is_current else b""
        self._saved_at = -math.inf

    def on_telegram(self, telegram: Telegram) -> None:
        self._host.heard(self._meter_id, telegram)

    def on_fault(self, fault: MeterFault) -> None:
        self._host.fault(self._meter_id, str(fault), fault.kind)

    def watched_registers(self) -> Collection[str]:
        return self._host.watched_registers(self._meter_id)

    def recall(self) -> bytes:
        return self._state

    def remember(self, state: bytes) -> None:
        self._keep(state)
        if time.monotonic() - self._saved_at >= SAVE_EVERY_S:
            self.save()

    def pin(self, public_key: bytes) -> None:
        self._keep(public_key)
        record = Record(event=METER_PAIRED, meter_id=self._meter_id, pinned_by=FIRST_USE)
        record.fingerprint = key_fingerprint(public_key)
        self.save(record)

    def save(self, *records: Record) -> None:
        if self._state != self._saved and self._meter_id in self._host.memories:
            change = self._host.store.change(*records)
            change.put(MEMORY, self._meter_id, self._host.memories[self._meter_id])
            self._host.store.note(change)
            self._saved, self._saved_at = self._state, time.monotonic()

    def _keep(self, state: bytes) -> None:
        self._state = state
        row = {"settings": _settings(self.meter), "state": state.hex()}
        self._host.memories[self._meter_id] = row


class SharedLine(Generic[_Reader]):
    def __init__(
        self, host: MeterHost, line: _Line[_Reader], make_reader: Callable[[Listener], _Reader]
    ) -> None:
        self._host, self._line, self._make_reader = host, line, make_reader
        self._listeners: dict[str, Listener] = {}

    def on_fault(self, fault: MeterFault) -> None:
        for listener in self._listeners.values():
            listener.on_fault(fault)

    def configure(self, meters: Mapping[str, Meter]) -> None:
        for meter_id in self._listeners.keys() - meters.keys():
            self._line.remove(meter_id)
            self._listeners.pop(meter_id).save()
        for meter_id, meter in meters.items():
            listener = self._listeners.get(meter_id)
            if listener and listener.meter == meter:
                continue
            if listener and _settings(listener.meter) == _settings(meter):
                listener.meter = meter
            else:
                listener = self._listeners[meter_id] = Listener(self._host, meter_id, meter)
            self._line.remove(meter_id)
            self._line.add(meter_id, self._make_reader(listener))

    async def run(self) -> None:
        try:
            await self._line.run()
        finally:
            for listener in self._listeners.values():
                listener.save()
