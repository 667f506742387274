"""Hands the core's use cases to the routes of the WAN and the HAN."""

from functools import partial

from aiohttp import web

from han import routes as han
from han.login import who_asks
from han.principal import Role
from profiles.mapping import to_json
from profiles.refusal import Forbidden
from profiles.schema.setup_pb2 import Device, Meter, User
from profiles.strict_json import JsonObject
from profiles.times import format_time
from smgw.core import Core
from smgw.usecases.catalogue import Catalogue
from smgw.usecases.lifecycle import VERSION
from smgw.web import log_routes
from wan import routes as wan
from wan.metrics import metrics_routes


def time_document(core: Core) -> JsonObject:
    now, trusted = core.clock.read()
    document = {"time": format_time(now), "trusted": trusted}
    core.time(document)
    return document


def status_document(core: Core) -> JsonObject:
    warnings = []
    if trouble := core.store.trouble:
        warnings.append(f"nothing can be recorded: {trouble}")
    elif not core.store.has_reserve:
        warnings.append("the disk is nearly full")
    if not core.clock.trusted:
        warnings.append("the clock reads earlier than the log's last record")
    document = {
        "gateway_id": core.config.gateway_id,
        "version": VERSION,
        "clock": time_document(core),
        "log_size": core.store.checkpoint.size,
        "recording": core.store.trouble is None,
        "devices": [core.devices.describe(cls_id) for cls_id in core.devices],
        "meters": [core.meters.describe(meter_id) for meter_id in core.meters],
        "warnings": warnings,
    }
    core.status(document)
    return document


def _consumer(request: web.Request) -> str:
    who = who_asks(request)
    if who.role is not Role.CONSUMER:
        raise Forbidden("this route is for consumers")
    return who.name


def add_routes(core: Core) -> None:
    def show_limits(cls_id: str, shown: JsonObject) -> None:
        shown["limits"] = [to_json(limit) for limit in core.limits.of(cls_id)]

    core.devices.describing.connect(show_limits)
    status, time = partial(status_document, core), partial(time_document, core)
    core.wan.routes += [
        *wan.gateway_routes(status, core.logbook.checkpoint, core.devices.forget_pairing),
        *wan.collection_routes("users", "name", User, core.users),
        *wan.collection_routes("devices", "cls_id", Device, core.devices),
        *wan.collection_routes("meters", "meter_id", Meter, core.meters),
        *wan.profile_routes(
            core.commands, Catalogue(core.config.gateway_id, core.clock, core.revisions)
        ),
        *log_routes(core.logbook, lambda _: None),
        *metrics_routes(status),
    ]
    core.han.routes += [
        *han.device_routes(core.deliveries, core.acks.take, time),
        *han.common_routes(core.metering.values_for, time, core.topics.service),
        *log_routes(core.logbook, _consumer),
    ]
