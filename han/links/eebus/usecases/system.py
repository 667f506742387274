"""A simulated controllable system and monitored unit, on one connection to a guard."""

from collections.abc import Callable

from han.links.eebus.fields import Fields
from han.links.eebus.spine import tables
from han.links.eebus.spine.client import Client
from han.links.eebus.spine.local import Feature, LocalDevice
from han.links.eebus.spine.session import Session
from han.links.eebus.spine.tables import Table
from han.links.eebus.timers import Scheduler, Timers
from han.links.eebus.usecases.guard import Channel
from han.links.eebus.usecases.heartbeat import (
    ANNOUNCED_TIMEOUT_S,
    HEARTBEAT,
    Heartbeat,
    watch_heartbeat,
)
from han.links.eebus.usecases.names import CONTROLLABLE_SYSTEM, ENERGY_GUARD, MPC
from han.links.eebus.usecases.plant import Plant

DEVICE_TYPE = "HeatGenerationSystem"
_CONNECTION = {
    "electricalConnectionId": 0,
    "powerSupplyType": "ac",
    "positiveEnergyDirection": "consume",
}
_PARAMETER = {
    "electricalConnectionId": 0,
    "parameterId": 0,
    "measurementId": 0,
    "voltageType": "ac",
    "acMeasuredPhases": "abc",
}
_TOTAL_POWER = {
    "measurementId": 0,
    "measurementType": "power",
    "commodityType": "electricity",
    "unit": "W",
    "scopeType": "acPowerTotal",
}


class ControllableSystem:
    def __init__(
        self,
        local: LocalDevice,
        channel: Channel,
        plant: Plant,
        scheduler: Scheduler,
        wall_clock: Callable[[], float],
        heartbeat_timeout_s: int = ANNOUNCED_TIMEOUT_S,
    ) -> None:
        self._plant = plant
        self._timers = Timers(scheduler)
        self.session = Session(local, channel.send, self._timers)
        self._client = Client(self.session, channel.close)
        self._client.on_discovered = self._watch_guard
        self._published: dict[tuple[Feature, str], Fields] = {}

        entity = local.add_entity("HeatPumpAppliance")
        local.add(entity, "DeviceDiagnosis", "client")
        control = local.add(entity, "LoadControl", "server")
        self._publish(control, tables.LIMIT_DESCRIPTIONS, plant.limit_descriptions)
        self._publish(control, tables.LIMITS, plant.limits)
        control.writes[tables.LIMITS.function] = plant.write_limits
        configuration = local.add(entity, "DeviceConfiguration", "server")
        self._publish(configuration, tables.KEY_DESCRIPTIONS, plant.key_descriptions)
        self._publish(configuration, tables.KEY_VALUES, plant.key_values)
        configuration.writes[tables.KEY_VALUES.function] = plant.write_key_values
        diagnosis = local.add(entity, "DeviceDiagnosis", "server")
        Heartbeat(self.session, diagnosis, wall_clock, timeout_s=heartbeat_timeout_s)
        connection = local.add(entity, "ElectricalConnection", "server")
        self._publish(connection, tables.CHARACTERISTICS, plant.characteristics)
        self._publish(connection, tables.CONNECTIONS, lambda: [_CONNECTION])
        self._publish(connection, tables.PARAMETERS, lambda: [_PARAMETER])
        measurement = local.add(entity, "Measurement", "server")
        self._publish(measurement, tables.MEASUREMENT_DESCRIPTIONS, lambda: [_TOTAL_POWER])
        self._publish(measurement, tables.MEASUREMENTS, plant.measurements)
        for kind in plant.machines:
            local.announce(entity, CONTROLLABLE_SYSTEM, kind.use_case, kind.scenarios)
        local.announce(entity, MPC.actor, MPC.use_case, MPC.scenarios[:1])
        plant.observers.append(self._notify_changes)

    def lead(self) -> None:
        self._client.discover()

    def receive(self, payload: Fields) -> None:
        self.session.receive(payload)

    def close(self) -> None:
        self._plant.observers.remove(self._notify_changes)
        self._timers.close()

    def _publish(self, feature: Feature, table: Table, rows: Callable[[], list[Fields]]) -> None:
        feature.reads[table.function] = lambda: table.data(rows())
        self._published[feature, table.function] = table.data(rows())

    def _notify_changes(self) -> None:
        for (feature, function), old in self._published.items():
            if (new := feature.reads[function]()) != old:
                self._published[feature, function] = new
                self.session.notify(feature, function)

    def _watch_guard(self) -> None:
        for kind in self._plant.machines:
            for server in self._client.remote.instances(
                ENERGY_GUARD, kind.use_case, "DeviceDiagnosis"
            ):
                if (server, HEARTBEAT) not in self._client.listeners:
                    watch_heartbeat(self._client, server, self._plant.heartbeat)
