"""A simulated plant with the data of a controllable system. It outlasts its connections."""

import math
from collections.abc import Callable, Sequence

from han.links.eebus import fields
from han.links.eebus.fields import Fields
from han.links.eebus.spine import values
from han.links.eebus.spine.datagram import Command, Error, Result
from han.links.eebus.spine.tables import KEY_VALUES, LIMITS
from han.links.eebus.timers import Scheduler, Timers
from han.links.eebus.usecases.names import FAILSAFE_DURATION, LIMITATIONS, LPC, Limitation
from han.links.eebus.usecases.states import State, StateMachine

# EEBUS_032
_FAILSAFE_DURATIONS_S = range(2 * 3600, 24 * 3600 + 1)
# Ids start here, and not at 0, so that a guard which assumes them is found out.
_FIRST_ID = 11


class Plant:
    """Draws its nominal power, or as much as it may."""

    def __init__(
        self,
        scheduler: Scheduler,
        nominal_w: int = 11_000,
        failsafe_w: int = 4200,
        kinds: Sequence[Limitation] = LIMITATIONS,
    ) -> None:
        self.nominal_w = nominal_w
        # If set, every active limit is rejected with this text.
        self.refusal = ""
        # Called after every change.
        self.observers: list[Callable[[], None]] = []
        self._timers = Timers(scheduler)
        self.machines = {k: StateMachine(failsafe_w, self._timers, self._changed) for k in kinds}
        self._limits = dict(enumerate(kinds, _FIRST_ID))
        key_names = [FAILSAFE_DURATION, *(kind.failsafe_key for kind in kinds)]
        self._keys = dict(enumerate(key_names, _FIRST_ID))

    @property
    def power_w(self) -> int:
        bound_w = self.machines[LPC].bound_w if LPC in self.machines else None
        return self.nominal_w if bound_w is None else min(bound_w, self.nominal_w)

    def close(self) -> None:
        self._timers.close()

    def heartbeat(self) -> None:
        for machine in self.machines.values():
            machine.heartbeat()

    def limit_descriptions(self) -> list[Fields]:
        return [
            {
                "limitId": limit_id,
                "limitType": kind.description["limitType"],
                "limitCategory": "obligation",
                "limitDirection": kind.limit_direction,
                "measurementId": 0,
                "unit": "W",
                "scopeType": kind.description["scopeType"],
            }
            for limit_id, kind in self._limits.items()
        ]

    def limits(self) -> list[Fields]:
        rows = []
        for limit_id, kind in self._limits.items():
            machine = self.machines[kind]
            active = machine.state is State.LIMITED
            row: Fields = {"limitId": limit_id, "isLimitChangeable": True, "isLimitActive": active}
            if (remaining_s := machine.remaining_s) is not None:
                row["timePeriod"] = {"endTime": values.duration(math.ceil(remaining_s))}
            rows.append(row | {"value": values.scaled(_sign(kind) * machine.limit_w)})
        return rows

    def write_limits(self, command: Command) -> Result:
        written = [fields.integer(row, "limitId") for row in LIMITS.rows(command)]
        if len(written) != 1 or written[0] not in self._limits:
            return Result(Error.REJECTED, "a write must name one known limit")
        kind = self._limits[written[0]]
        [row] = [r for r in LIMITS.apply(self.limits(), command) if r["limitId"] == written[0]]
        value, active = values.parse_scaled(row, "value"), fields.flag(row, "isLimitActive")
        if value is None or active is None or value * _sign(kind) < 0:
            return Result(Error.REJECTED, "the value is missing or has the wrong sign")
        if not self.machines[kind].takes_limits:
            return Result(Error.REJECTED, "no heartbeat came before it")
        if active and self.refusal:
            return Result(Error.REJECTED, self.refusal)
        duration_s = values.parse_duration(row, "timePeriod", "endTime")
        self.machines[kind].write(active=active, limit_w=int(abs(value)), duration_s=duration_s)
        return Result()

    def key_descriptions(self) -> list[Fields]:
        power = {"valueType": "scaledNumber", "unit": "W"}
        return [
            {"keyId": key_id, "keyName": name}
            | ({"valueType": "duration"} if name == FAILSAFE_DURATION else power)
            for key_id, name in self._keys.items()
        ]

    def key_values(self) -> list[Fields]:
        known: dict[str, Fields] = {}
        for kind, machine in self.machines.items():
            known[kind.failsafe_key] = {"scaledNumber": values.scaled(machine.failsafe_w)}
            known[FAILSAFE_DURATION] = {"duration": values.duration(machine.failsafe_duration_s)}
        return [
            {"keyId": key_id, "value": known[name], "isValueChangeable": True}
            for key_id, name in self._keys.items()
        ]

    def write_key_values(self, command: Command) -> Result:
        rows = KEY_VALUES.rows(command)
        row = rows[0] if len(rows) == 1 else {}
        name = self._keys.get(fields.integer(row, "keyId") or 0)
        duration_s = values.parse_duration(row, "value", "duration")
        power_w = values.parse_scaled(row, "value", "scaledNumber")
        by_key = {kind.failsafe_key: machine for kind, machine in self.machines.items()}
        if name == FAILSAFE_DURATION and duration_s and duration_s in _FAILSAFE_DURATIONS_S:
            for machine in self.machines.values():
                machine.failsafe_duration_s = duration_s
        elif name in by_key and power_w is not None and power_w >= 0:
            by_key[name].failsafe_w = int(power_w)
        else:
            return Result(Error.REJECTED, "a write must give one known key a value in its range")
        self._changed()
        return Result()

    def characteristics(self) -> list[Fields]:
        return [
            {
                "electricalConnectionId": 0,
                "parameterId": 0,
                "characteristicId": number,
                "characteristicContext": "entity",
                "characteristicType": kind.nominal_max,
                "value": values.scaled(self.nominal_w),
                "unit": "W",
            }
            for number, kind in self._limits.items()
        ]

    def measurements(self) -> list[Fields]:
        value = values.scaled(self.power_w)
        return [{"measurementId": 0, "valueType": "value", "value": value}]

    def _changed(self) -> None:
        for observer in list(self.observers):
            observer()


def _sign(kind: Limitation) -> int:
    return 1 if kind is LPC else -1
