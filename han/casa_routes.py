"""The read-only JSON meter interface of EMH's CASA gateways, as far as its clients use it."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from aiohttp import web

from han.login import who_asks
from han.principal import Principal
from profiles.refusal import NotFound
from profiles.times import Micros, to_datetime


class Register(NamedTuple):
    """`raw` × 10^`scaler`, in the DLMS unit with that number."""

    obis: bytes
    raw: int
    scaler: int
    unit: int


class Capture(NamedTuple):
    time: Micros
    status: int
    registers: Iterable[Register]


def _extended(meter_id: str, capture: Capture | None) -> dict[str, object]:
    if capture is None:
        return {"values": []}
    time = to_datetime(capture.time).isoformat(timespec="seconds")
    values = [
        {
            "logical_name": f"{register.obis.hex()}.{meter_id.lower()}.sm",
            "scaler": register.scaler,
            "signature": "-",
            "unit": register.unit,
            "value": str(register.raw),
        }
        for register in capture.registers
        # Clients drop the last byte, and would take a past period's value for the present one.
        if register.obis[-1] == 0xFF
    ]
    status = f"{capture.status:016x}"
    return {"capture_time": time, "status": status, "timestamp": time, "values": values}


def casa_routes(
    meters_of: Callable[[Principal], list[str]], latest: Callable[[str], Capture | None]
) -> list[web.RouteDef]:
    def meter_of(request: web.Request) -> str:
        for meter_id in meters_of(who_asks(request)):
            if meter_id.lower() == request.match_info["id"].lower():
                return meter_id
        raise NotFound("id: you have no such meter")

    async def listing(request: web.Request) -> web.Response:
        return web.json_response([each.lower() for each in meters_of(who_asks(request))])

    async def extended(request: web.Request) -> web.Response:
        meter_id = meter_of(request)
        return web.json_response(_extended(meter_id, latest(meter_id)))

    async def contract(request: web.Request) -> web.Response:
        # Clients read contracts only to find a meter, so each meter stands for one.
        return web.json_response({"taf_type": "", "sensor_domains": [meter_of(request).lower()]})

    return [
        web.get("/json/metering/{kind:origin|derived}{slash:/?}", listing),
        web.get("/json/metering/origin/{id}/extended", extended),
        web.get("/json/metering/derived/{id}", contract),
    ]
