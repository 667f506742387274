"""MPC and MGCP, for the monitoring appliance: what the device says it measures."""

from decimal import Decimal

from han.links.eebus import fields
from han.links.eebus.fields import Fields
from han.links.eebus.spine import tables, values
from han.links.eebus.spine.client import Client
from han.links.eebus.spine.datagram import Address
from han.links.eebus.spine.tables import first
from han.links.eebus.usecases.failsafe import Configuration
from han.links.eebus.usecases.names import MGCP, Monitoring

# By scope: our name, with a place for the phase, and the unit that the use case prescribes.
_QUANTITIES = {
    "acPowerTotal": ("power_w", "W"),
    "acPower": ("power_{}_w", "W"),
    "acEnergyConsumed": ("energy_consumed_wh", "Wh"),
    "gridConsumption": ("energy_consumed_wh", "Wh"),
    "acEnergyProduced": ("energy_produced_wh", "Wh"),
    "gridFeedIn": ("energy_produced_wh", "Wh"),
    "acCurrent": ("current_{}_a", "A"),
    "acVoltage": ("voltage_{}_v", "V"),
    "acFrequency": ("frequency_hz", "Hz"),
}
_PHASES = {"a": "l1", "b": "l2", "c": "l3", "ab": "l1_l2", "bc": "l2_l3", "ac": "l1_l3"}


class Monitor:
    def __init__(self, client: Client, kind: Monitoring, server: Address) -> None:
        connection = client.remote.server(server.entity, "ElectricalConnection")
        self._connections = client.follow("ElectricalConnection", connection, tables.CONNECTIONS)
        self._parameters = client.follow("ElectricalConnection", connection, tables.PARAMETERS)
        self._descriptions = client.follow("Measurement", server, tables.MEASUREMENT_DESCRIPTIONS)
        self.measurements = client.follow("Measurement", server, tables.MEASUREMENTS)
        settings = client.remote.server(server.entity, "DeviceConfiguration")
        self._configuration = Configuration(client, settings if kind is MGCP else None)

    def values(self) -> dict[str, Decimal]:
        """Consumption is positive and feed-in negative. Values marked as bad are left out."""
        found: dict[str, Decimal] = {}
        for description in self._descriptions.rows:
            if quantity := self._quantity(description):
                found.setdefault(*quantity)
        setting = self._configuration.value("pvCurtailmentLimitFactor")
        if (factor := values.parse_scaled(setting, "scaledNumber")) is not None:
            found["feed_in_limit_percent"] = factor
        return found

    def _quantity(self, description: Fields) -> tuple[str, Decimal] | None:
        name, unit = _QUANTITIES.get(fields.text(description, "scopeType"), ("", ""))
        measurement_id = fields.integer(description, "measurementId")
        if not name or measurement_id is None or description.get("unit", unit) != unit:
            return None
        rows = tables.find(self.measurements.rows, measurementId=measurement_id)
        # Not a minimum, maximum or average.
        row = first(rows, valueType="value") or first(rows, valueType=None)
        value = values.parse_scaled(row, "value")
        parameter = first(self._parameters.rows, measurementId=measurement_id)
        phase = _phase(parameter)
        if value is None or row.get("valueState", "normal") != "normal":
            return None
        if "{}" in name and not phase:
            return None
        connection_id = parameter.get("electricalConnectionId")
        connection = first(self._connections.rows, electricalConnectionId=connection_id)
        if unit == "Wh":
            value = abs(value)
        elif unit in ("W", "A") and connection.get("positiveEnergyDirection") == "produce":
            value = -value
        return name.format(phase), value


def _phase(parameter: Fields) -> str | None:
    letters = fields.text(parameter, "acMeasuredPhases")
    if (reference := fields.text(parameter, "acMeasuredInReferenceTo")) in ("a", "b", "c"):
        letters += reference
    return _PHASES.get("".join(sorted(letters)))
