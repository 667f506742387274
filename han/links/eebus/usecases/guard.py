"""The energy guard and monitoring appliance, on one connection to one device."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from han.links.eebus.fields import Fields
from han.links.eebus.spine import tables, values
from han.links.eebus.spine.client import Client, Copy
from han.links.eebus.spine.datagram import NODE_MANAGEMENT, Address, Result
from han.links.eebus.spine.local import USE_CASES, LocalDevice
from han.links.eebus.spine.session import Session
from han.links.eebus.timers import Scheduler, Timers
from han.links.eebus.usecases import names
from han.links.eebus.usecases.failsafe import Failsafe
from han.links.eebus.usecases.heartbeat import SILENCE_S, Heartbeat, watch_heartbeat
from han.links.eebus.usecases.limit import Limit, LimitControl, LimitEvents, LimitTarget
from han.links.eebus.usecases.monitor import Monitor
from han.links.eebus.usecases.names import LIMITATIONS, LPP, MONITORINGS, Limitation, Monitoring
from han.links.eebus.usecases.targets import (
    SystemFeatures,
    choose_measurement,
    choose_system,
    offered,
)
from han.links.eebus.usecases.writer import Writer

DEVICE_TYPE = "ElectricitySupplySystem"
# A device takes a limit only after a heartbeat, and it has to ask for that. If it does not ask
# within this time, the limit goes out all the same.
_HEARTBEAT_PATIENCE_S = 2
_CLIENTS = ("DeviceDiagnosis", "LoadControl", "DeviceConfiguration", "ElectricalConnection")


@dataclass(frozen=True)
class GuardSettings:
    failsafe_w: Mapping[Limitation, int] = field(default_factory=dict)
    failsafe_duration_s: int | None = None
    # EEBUS_077 has production limits at or below zero; some older peers want them positive.
    production_sign: int = -1
    silence_s: int = SILENCE_S


class GuardEvents(LimitEvents, Protocol):
    def alive(self) -> None: ...

    def lost(self, cause: str) -> None: ...

    def fault(self, cause: str) -> None: ...


class Channel(Protocol):
    def send(self, payload: Fields) -> None: ...

    def close(self, cause: str) -> None: ...


class EnergyGuard:
    def __init__(
        self,
        local: LocalDevice,
        channel: Channel,
        settings: GuardSettings,
        events: GuardEvents,
        scheduler: Scheduler,
        wall_clock: Callable[[], float],
    ) -> None:
        self._channel = channel
        self._settings = settings
        self._events = events
        self._timers = Timers(scheduler, then=self._step)
        self._session = Session(local, channel.send, self._timers)
        self._client = Client(self._session, self._stalled)
        self._client.on_discovered = self._choose
        self._leading = self._heard = self._silent = False
        self.systems: dict[Limitation, SystemFeatures | str] = {}
        self.measured: dict[Monitoring, Address | str | None] = {}
        self.failsafes: dict[Address, Failsafe] = {}
        self.characteristics: dict[Limitation, Copy] = {}
        self.monitors: dict[Monitoring, Monitor] = {}
        self.controls: dict[Limitation, LimitControl] = {}

        entity = local.add_entity("GridGuard")
        for feature_type in _CLIENTS:
            local.add(entity, feature_type, "client")
        diagnosis = local.add(entity, "DeviceDiagnosis", "server")
        local.add(entity, "Measurement", "client")
        for kind in LIMITATIONS:
            # All four scenarios: without the third, a device may never ask for our heartbeat.
            local.announce(entity, names.ENERGY_GUARD, kind.use_case, kind.scenarios)
            sign = settings.production_sign if kind is LPP else 1
            self.controls[kind] = LimitControl(kind, sign, events, self._timers, wall_clock)
        for each in MONITORINGS:
            local.announce(entity, names.MONITORING_APPLIANCE, each.use_case, each.scenarios)
        Heartbeat(self._session, diagnosis, wall_clock, self._on_heard)

    @property
    def offers(self) -> list[str]:
        return self._client.remote.offered()

    def set_limit(self, kind: Limitation, limit: Limit) -> None:
        self.controls[kind].set(limit)
        self._step()

    def probe(self, done: Callable[[Result | None], None]) -> None:
        """A question that every device answers, and that changes nothing."""
        self._session.read(NODE_MANAGEMENT, NODE_MANAGEMENT, USE_CASES, done)

    def lead(self) -> None:
        self._leading = True
        self.systems, self.measured = {}, {}
        self._let_go()
        self._client.discover()
        self._timers.start("silence", self._settings.silence_s, self._on_silence)

    def receive(self, payload: Fields) -> None:
        self._session.receive(payload)
        self._step()

    def close(self) -> None:
        self._leading = False
        self._timers.close()

    def _let_go(self) -> None:
        self._client.forget()
        self._timers.stop("probe")
        self.failsafes, self.characteristics, self.monitors = {}, {}, {}
        for control in self.controls.values():
            control.aim(None)

    def _choose(self) -> None:
        remote = self._client.remote
        systems = {kind: choose_system(remote, kind) for kind in LIMITATIONS}
        measured = {kind: choose_measurement(remote, kind) for kind in MONITORINGS}
        if not self._leading or (systems, measured) == (self.systems, self.measured):
            return
        self._let_go()
        self.systems, self.measured = systems, measured
        usable = {k: system for k, system in systems.items() if not isinstance(system, str)}
        self._aim_limits(usable)
        for kind, system in usable.items():
            self._follow_system(kind, system)
        hearts = {system.diagnosis for system in usable.values() if system.diagnosis}
        for server in hearts:
            watch_heartbeat(self._client, server, self._on_beat)
        if not hearts:
            self._on_probed(Result())
        if not usable:
            self._events.fault(f"the device takes no limit by LPC or LPP; {offered(remote)}")
        self._timers.start("patience", _HEARTBEAT_PATIENCE_S)

    def _aim_limits(self, usable: dict[Limitation, SystemFeatures]) -> None:
        targets: dict[Address, LimitTarget] = {}
        for server in {system.load_control for system in usable.values()}:
            descriptions = self._client.follow("LoadControl", server, tables.LIMIT_DESCRIPTIONS)
            limits = self._client.follow("LoadControl", server, tables.LIMITS)
            writer = Writer(self._client, "LoadControl", server)
            targets[server] = LimitTarget(writer, descriptions, limits)
        for kind, system in self.systems.items():
            if isinstance(system, str):
                self.controls[kind].aim(None, system)
            else:
                self.controls[kind].aim(targets[system.load_control])

    def _follow_system(self, kind: Limitation, system: SystemFeatures) -> None:
        wanted: dict[str, Fields] = {}
        if (power_w := self._settings.failsafe_w.get(kind)) is not None:
            wanted[kind.failsafe_key] = {"scaledNumber": values.scaled(power_w)}
        if (duration_s := self._settings.failsafe_duration_s) is not None:
            wanted[names.FAILSAFE_DURATION] = {"duration": values.duration(duration_s)}
        if server := system.configuration:
            if server not in self.failsafes:
                self.failsafes[server] = Failsafe(self._client, server, self._events.fault)
            for name, value in wanted.items():
                self.failsafes[server].want(name, value)
        elif wanted:
            self._events.fault(f"the device takes no failsafe values for {kind.short}")
        self.characteristics[kind] = self._client.follow(
            "ElectricalConnection", system.connection, tables.CHARACTERISTICS
        )

    def _step(self) -> None:
        if not self._leading:
            return
        for control in self.controls.values():
            control.step(heard=self._heard, patient="patience" in self._timers)
        # The limits go first: they bring a device under control, and small ones have short queues.
        if any(control.waiting for control in self.controls.values()):
            return
        for failsafe in self.failsafes.values():
            failsafe.step()
        for kind, choice in self.measured.items():
            if isinstance(choice, Address) and kind not in self.monitors:
                self.monitors[kind] = Monitor(self._client, kind, choice)

    def _on_heard(self) -> None:
        self._heard = True
        self._repeat_limits()

    def _repeat_limits(self) -> None:
        # A heartbeat alone does not end a device's failsafe state; a limit must follow it.
        for control in self.controls.values():
            control.repeat()

    def _on_beat(self) -> None:
        self._timers.start("silence", self._settings.silence_s, self._on_silence)
        self._events.alive()
        if self._silent:
            self._silent = False
            self._repeat_limits()

    def _on_silence(self) -> None:
        # EEBUS_015
        self._silent = True
        self._events.lost(f"no heartbeat for {self._settings.silence_s} s")
        self._timers.start("silence", self._settings.silence_s, self._on_silence)
        self._session.read(NODE_MANAGEMENT, NODE_MANAGEMENT, USE_CASES, self._on_checked)

    def _on_checked(self, result: Result | None) -> None:
        # Devices have been seen to stop answering on a connection that stays open.
        if result is None:
            self._stalled("the device has stopped answering")

    def _on_probed(self, result: Result | None) -> None:
        """A device without a heartbeat shows that it is alive by answering."""
        if result is not None:
            self._on_beat()
        ask = (NODE_MANAGEMENT, NODE_MANAGEMENT, USE_CASES, self._on_probed)
        self._timers.start("probe", self._settings.silence_s / 3, lambda: self._session.read(*ask))

    def _stalled(self, cause: str) -> None:
        self._events.fault(cause)
        self._channel.close(cause)
