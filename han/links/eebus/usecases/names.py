"""What the use cases call things. LPC and LPP differ only in these names."""

from dataclasses import dataclass

from han.links.eebus.fields import Fields

ENERGY_GUARD = "EnergyGuard"
CONTROLLABLE_SYSTEM = "ControllableSystem"
MONITORING_APPLIANCE = "MonitoringAppliance"
FAILSAFE_DURATION = "failsafeDurationMinimum"


@dataclass(frozen=True)
class Limitation:
    short: str
    noun: str
    limit_direction: str

    @property
    def use_case(self) -> str:
        return f"limitationOfPower{self.noun}"

    @property
    def failsafe_key(self) -> str:
        return f"failsafe{self.noun}ActivePowerLimit"

    @property
    def nominal_max(self) -> str:
        return f"power{self.noun}NominalMax"

    @property
    def contractual_max(self) -> str:
        return f"contractual{self.noun}NominalMax"

    @property
    def description(self) -> Fields:
        """What marks the limit among a feature's limits."""
        return {
            "limitType": "signDependentAbsValueLimit",
            "limitDirection": self.limit_direction,
            "scopeType": "activePowerLimit",
        }

    scenarios = range(1, 5)


LPC = Limitation("LPC", "Consumption", "consume")
LPP = Limitation("LPP", "Production", "produce")
LIMITATIONS = (LPC, LPP)


@dataclass(frozen=True)
class Monitoring:
    short: str
    use_case: str
    actor: str
    scenarios: range


MPC = Monitoring("MPC", "monitoringOfPowerConsumption", "MonitoredUnit", range(1, 6))
MGCP = Monitoring("MGCP", "monitoringOfGridConnectionPoint", "GridConnectionPoint", range(1, 8))
MONITORINGS = (MPC, MGCP)
