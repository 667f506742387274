"""Meter values for the Home Assistant integrations that were written for EMH's CASA gateways."""

from han.casa_routes import Capture, Register, casa_routes
from lmn.obis import UNIT_CODES, obis_bytes
from smgw.core import Core

# What DLMS calls a count.
_NO_UNIT = 255


async def install(core: Core, settings: None) -> None:
    def latest(meter_id: str) -> Capture | None:
        if (heard := core.metering.latest(meter_id)) is None:
            return None
        values = heard.telegram.values
        registers = [
            Register(
                obis_bytes(each.obis),
                each.raw,
                each.scaler,
                UNIT_CODES.get(each.unit or "", _NO_UNIT),
            )
            for each in values
        ]
        return Capture(
            heard.time, next((each.status for each in values if each.status), 0), registers
        )

    core.han.routes += casa_routes(core.meters.of, latest)
