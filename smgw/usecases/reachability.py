"""Whether each device can be reached (UC 7)."""

from collections.abc import Callable
from dataclasses import dataclass

from audit.schema.record_pb2 import DEVICE_REACHABLE, DEVICE_UNREACHABLE, Record
from han.mqtt.host import Message
from profiles.schema.setup_pb2 import Device
from profiles.strict_json import JsonObject
from profiles.times import Micros, format_time
from smgw.clock import Clock
from smgw.store.store import Store
from smgw.timers import Timers
from smgw.usecases.devices import Devices

_KIND = "presence"
# A device that flaps has this many outages recorded at once, and then one in each pause.
OUTAGES_AT_ONCE, OUTAGE_PAUSE_S = 5, 900


@dataclass
class _Presence:
    # By the monotonic clock: the last sign of life, or when watching began.
    quiet_since: float
    last_seen: Micros | None = None
    reachable: bool = False
    recorded_unreachable: bool = False
    connections: int = 0
    pinged: bool = False
    # What is known of why it is away.
    cause: str = ""
    # Outages that were not recorded one by one.
    unrecorded: int = 0
    allowance: float = OUTAGES_AT_ONCE
    allowance_at: float = 0


class Reachability:
    def __init__(
        self,
        store: Store,
        clock: Clock,
        timers: Timers,
        devices: Devices,
        publish: Callable[[Message], None],
    ) -> None:
        self._store, self._clock, self._timers = store, clock, timers
        self._devices, self._publish = devices, publish
        self._presences: dict[str, _Presence] = {}
        devices.changed.connect(self._device_changed)
        devices.removing.connect(lambda cls_id, change: change.delete(_KIND, cls_id))
        devices.describing.connect(lambda cls_id, shown: shown.update(self.describe(cls_id)))

    def start(self) -> None:
        stored = self._store.state.load(_KIND)
        for cls_id in self._devices:
            self._device_changed(cls_id, self._devices.get(cls_id))
            if row := stored.get(cls_id):
                presence = self._presences[cls_id]
                presence.last_seen, presence.recorded_unreachable = row["last_seen"], row["away"]

    def stop(self) -> None:
        for cls_id, presence in self._presences.items():
            self._save(cls_id, presence)

    def describe(self, cls_id: str) -> JsonObject:
        presence = self._presences[cls_id]
        last_seen = None if presence.last_seen is None else format_time(presence.last_seen)
        return {"reachable": presence.reachable, "last_seen": last_seen}

    def seen(self, cls_id: str) -> None:
        if (presence := self._presences.get(cls_id)) is None:
            return
        presence.quiet_since, presence.last_seen = self._clock.monotonic(), self._clock.now()
        presence.pinged, presence.cause = False, ""
        if presence.reachable:
            return
        presence.reachable = True
        if presence.recorded_unreachable:
            presence.recorded_unreachable = False
            self._save(cls_id, presence, Record(event=DEVICE_REACHABLE, cls_id=cls_id))
        self._watch(cls_id)

    def connections_changed(self, cls_id: str, count: int, cause: str) -> None:
        if presence := self._presences.get(cls_id):
            presence.connections = count
            presence.cause = "" if count else f"its MQTT connection ended: {cause}"

    def lost(self, cls_id: str, cause: str) -> None:
        """The device is known to be out of reach, whatever its timeout."""
        presence = self._presences.get(cls_id)
        if presence is None or presence.recorded_unreachable:
            return
        presence.unrecorded += presence.reachable or not presence.unrecorded
        presence.reachable, now = False, self._clock.monotonic()
        earned = (now - presence.allowance_at) / OUTAGE_PAUSE_S
        presence.allowance = min(presence.allowance + earned, OUTAGES_AT_ONCE)
        presence.allowance_at = now
        if presence.allowance < 1:
            wait_s = (1 - presence.allowance) * OUTAGE_PAUSE_S
            self._timers.after((self, cls_id), wait_s, lambda: self.lost(cls_id, cause))
            return
        record = Record(
            event=DEVICE_UNREACHABLE, cls_id=cls_id, reason=cause, since=presence.last_seen
        )
        if presence.unrecorded > 1:
            record.count = presence.unrecorded
        presence.allowance, presence.unrecorded = presence.allowance - 1, 0
        presence.recorded_unreachable = True
        self._timers.cancel((self, cls_id))
        self._save(cls_id, presence, record)

    def _save(self, cls_id: str, presence: _Presence, *records: Record) -> None:
        change = self._store.change(*records)
        row = {"last_seen": presence.last_seen, "away": presence.recorded_unreachable}
        change.put(_KIND, cls_id, row)
        self._store.note(change)

    def _device_changed(self, cls_id: str, device: Device | None) -> None:
        if device is None:
            del self._presences[cls_id]
            self._timers.cancel((self, cls_id))
            return
        now = self._clock.monotonic()
        self._presences.setdefault(cls_id, _Presence(now, allowance_at=now))
        self._watch(cls_id)

    def _watch(self, cls_id: str) -> None:
        presence = self._presences[cls_id]
        timeout_s = self._devices.known(cls_id).settings.heartbeat_timeout_s
        quiet_s = self._clock.monotonic() - presence.quiet_since
        if quiet_s >= timeout_s:
            self.lost(cls_id, f"no sign of life for {timeout_s} s; {_cause(presence)}")
            return
        is_quiet = quiet_s >= timeout_s / 2
        if is_quiet and presence.connections and not presence.pinged:
            presence.pinged = True
            self._publish(Message(f"cls/{cls_id}/ping", b"{}"))
        # An answer to the ping starts the time anew, so look again before half of it is over.
        wait_s = min(timeout_s - quiet_s, timeout_s / 4) if is_quiet else timeout_s / 2 - quiet_s
        self._timers.after((self, cls_id), wait_s, lambda: self._watch(cls_id))


def _cause(presence: _Presence) -> str:
    if presence.connections:
        return "its MQTT connection is open, but silent"
    if presence.cause:
        return presence.cause
    return "it has never connected" if presence.last_seen is None else "it has not called again"
