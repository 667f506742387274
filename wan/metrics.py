"""The status in Prometheus's text format."""

from collections.abc import Callable, Iterable, Iterator

from aiohttp import web

from profiles.strict_json import JsonObject
from profiles.times import SECOND, parse_time

_Samples = Iterable[tuple[dict[str, str], float]]


def _label(name: str, value: str) -> str:
    escaped = value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'{name}="{escaped}"'


def _family(name: str, kind: str, meaning: str, samples: _Samples) -> Iterator[str]:
    yield f"# HELP smgw_{name} {meaning}\n# TYPE smgw_{name} {kind}\n"
    for labels, value in samples:
        text = ",".join(_label(*pair) for pair in labels.items())
        yield f"smgw_{name}{{{text}}} {value + 0}\n" if text else f"smgw_{name} {value + 0}\n"


def _times(things: list[JsonObject], id_field: str, field: str) -> _Samples:
    return [
        ({id_field: each[id_field]}, parse_time(each[field]) / SECOND)
        for each in things
        if each.get(field)
    ]


def exposition(status: JsonObject) -> str:
    devices, meters = status["devices"], status["meters"]
    limits = [
        (
            {
                "cls_id": device["cls_id"],
                "plant": limit.get("plant", ""),
                "direction": limit["direction"],
            },
            limit,
        )
        for device in devices
        for limit in device["limits"]
    ]
    gauges: list[tuple[str, str, _Samples]] = [
        (
            "info",
            "Which gateway this is.",
            [({name: status[name] for name in ("gateway_id", "version")}, 1)],
        ),
        ("warnings", "Warnings in the status.", [({}, len(status["warnings"]))]),
        ("recording", "Whether the last write succeeded.", [({}, status["recording"])]),
        ("clock_trusted", "Whether the clock is trusted.", [({}, status["clock"]["trusted"])]),
        (
            "device_reachable",
            "Whether it is reachable.",
            [({"cls_id": each["cls_id"]}, each["reachable"]) for each in devices],
        ),
        (
            "device_last_seen_timestamp_seconds",
            "Its last sign of life.",
            _times(devices, "cls_id", "last_seen"),
        ),
        (
            "limited",
            "Whether a limit is in force.",
            [(labels, limit["limited"]) for labels, limit in limits],
        ),
        (
            "limit_watts",
            "The limit in force.",
            [(labels, limit["power_w"]) for labels, limit in limits if limit["limited"]],
        ),
        (
            "meter_last_heard_timestamp_seconds",
            "Its last good telegram.",
            _times(meters, "meter_id", "time"),
        ),
        (
            "meter_faults",
            "Its present faults.",
            [({"meter_id": each["meter_id"]}, len(each.get("faults", ()))) for each in meters],
        ),
    ]
    lines = [
        *_family("records_total", "counter", "Records in the log.", [({}, status["log_size"])])
    ]
    for name, meaning, samples in gauges:
        lines += _family(name, "gauge", meaning, samples)
    return "".join(lines)


def metrics_routes(status: Callable[[], JsonObject]) -> list[web.RouteDef]:
    async def metrics(request: web.Request) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=exposition(status()).encode(), headers=headers)

    # The second is where Prometheus looks unless it is told otherwise.
    return [web.get("/v1/metrics", metrics), web.get("/metrics", metrics)]
