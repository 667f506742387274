"""What a guard knows of its device, as JSON. Every value in it is the device's own statement."""

from decimal import Decimal

from han.links.eebus import fields
from han.links.eebus.fields import Fields
from han.links.eebus.spine import values
from han.links.eebus.spine.datagram import Address
from han.links.eebus.spine.tables import first
from han.links.eebus.usecases.guard import EnergyGuard
from han.links.eebus.usecases.monitor import Monitor
from han.links.eebus.usecases.names import FAILSAFE_DURATION, Limitation


def summarise(guard: EnergyGuard, now: float) -> Fields:
    """`now` is the time of the guard's scheduler."""
    summary: Fields = {"use_cases": guard.offers}
    for kind in guard.systems:
        summary[kind.noun.lower()] = _limitation(guard, kind)
    measurements = {
        kind.short.lower(): _monitoring(choice, guard.monitors.get(kind), now)
        for kind, choice in guard.measured.items()
        if choice is not None
    }
    return summary | ({"device_measurements": measurements} if measurements else {})


def _limitation(guard: EnergyGuard, kind: Limitation) -> Fields:
    system, control = guard.systems[kind], guard.controls[kind]
    if isinstance(system, str) or control.problem:
        return {"problem": control.problem}
    maxima = guard.characteristics[kind].rows
    limited = fields.flag(control.shown, "isLimitActive")
    found: Fields = {
        "entity": list(system.load_control.entity),
        "limited": limited,
        "power_w": _watts(control.shown, "value") if limited else None,
        "nominal_max_w": _watts(first(maxima, characteristicType=kind.nominal_max), "value"),
        "contractual_max_w": _watts(
            first(maxima, characteristicType=kind.contractual_max), "value"
        ),
    }
    if system.configuration:
        setting = guard.failsafes[system.configuration].configuration.value
        found["failsafe_w"] = _watts(setting(kind.failsafe_key), "scaledNumber")
        found["failsafe_duration_s"] = values.parse_duration(setting(FAILSAFE_DURATION), "duration")
    return {name: value for name, value in found.items() if value is not None}


def _monitoring(choice: Address | str, monitor: Monitor | None, now: float) -> Fields:
    if isinstance(choice, str):
        return {"problem": choice}
    found: Fields = {"entity": list(choice.entity)}
    if monitor is None:
        return found
    if (updated := monitor.measurements.updated) is not None:
        found["age_s"] = int(now - updated)
    return found | {name: _plain(value) for name, value in monitor.values().items()}


def _watts(holder: Fields, name: str) -> int | float | None:
    value = values.parse_scaled(holder, name)
    return None if value is None else _plain(abs(value))


def _plain(value: Decimal) -> int | float:
    return int(value) if value == int(value) else float(value)
