"""What a meter said at one moment, whichever interface it came by."""

import re
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from profiles.meter_id import is_id_of
from profiles.schema.meter_signature_pb2 import MeterSignature


@dataclass(frozen=True, slots=True)
class Value:
    """One register: `raw` × 10^`scaler` `unit`."""

    obis: str
    raw: int
    scaler: int
    unit: str | None
    status: int | None
    signature: MeterSignature | None = None

    @property
    def exact(self) -> Decimal:
        return Decimal(f"{self.raw}e{self.scaler}")


@dataclass(frozen=True, slots=True)
class Telegram:
    server_id: bytes
    meter_id: str | None
    seconds_index: int | None
    values: tuple[Value, ...]
    # How long before it arrived the meter took the values: signing takes some meters half a minute.
    age_s: int = 0
    # The meter also gives signed readings, in telegrams of their own: verdicts wait for those.
    signed_too: bool = False

    @property
    def is_signed(self) -> bool:
        return any(value.signature is not None for value in self.values)

    def is_from(self, meter_id: str) -> bool:
        """`meter_id` is the printed id or the server id in hex, in any case."""
        if self.meter_id is not None and meter_id.lower() == self.meter_id.lower():
            return True
        return is_id_of(meter_id, self.server_id)

    def value(self, obis: str) -> Value | None:
        return next((value for value in self.values if value.obis == obis), None)

    def to_json(self) -> dict[str, Any]:
        """Holds `Decimal`s; `profiles.strict_json.dumps` writes them digit for digit."""
        return {
            "meter_id": self.meter_id,
            "server_id": self.server_id.hex(),
            "seconds_index": self.seconds_index,
            "values": [{"obis": v.obis, "value": v.exact, "unit": v.unit} for v in self.values],
        }


# Only group F = 255 is the running register; others are past periods.
_ACTIVE_ENERGY = re.compile(r"1-(?P<channel>\d+):(?P<way>[12])\.8\.(?P<tariff>\d+)\*255")


def energy_register(telegram: Telegram, export: bool) -> Value | None:
    """All active energy in one direction, in Wh, with the telegram's status word."""
    channels: dict[str, dict[str, Value]] = {}
    for value in telegram.values:
        match = _ACTIVE_ENERGY.fullmatch(value.obis)
        if match and match["way"] == ("2" if export else "1") and value.unit == "Wh":
            channels.setdefault(match["channel"], {}).setdefault(match["tariff"], value)
    # Among several numbered channels, nothing says which one is meant.
    tariffs = channels.popitem()[1] if len(channels) == 1 else channels.get("0")
    if not tariffs:
        return None
    total = tariffs.get("0") or _sum_of(list(tariffs.values()))
    if total is None or total.status is not None:
        return total
    # FBZ_0057: the status word comes once, with the first register.
    status = next((v.status for v in telegram.values if v.status is not None), None)
    return replace(total, status=status)


def _sum_of(tariffs: list[Value]) -> Value | None:
    """Each register is cut off on its own, so a sum of coarse ones is vaguer than it looks."""
    first = tariffs[0]
    if any(tariff.scaler != first.scaler for tariff in tariffs):
        return None
    if first.scaler >= 0 and sum(tariff.raw != 0 for tariff in tariffs) > 1:
        return None
    obis = f"{first.obis.rpartition('.')[0]}.0*255"
    return Value(obis, sum(tariff.raw for tariff in tariffs), first.scaler, "Wh", first.status)
