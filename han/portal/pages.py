"""What each page shows. Each function answers with the values for the template of its name."""

import asyncio
from dataclasses import replace
from datetime import timedelta

from audit.query import Query
from audit.report.sentences import TONE_OF, Told, tell
from audit.schema.record_pb2 import Event, Record
from han.portal import history as charts
from han.portal.downloads import DOWNLOADS
from han.portal.household import DeviceState, Household
from han.portal.visit import Visit, address, scope_address

Values = dict[str, object]

# What keeps the first page light, whatever a user owns.
MOST_CARDS, MOST_PLANNED, MOST_METERS, LATEST_RECORDS = 12, 6, 4, 5
PAGE_RECORDS = 50


def _events(names: str) -> frozenset[int]:
    return frozenset(map(Event.Value, names.split()))


_KINDS = {
    "all": frozenset[int](),
    "orders": _events("PROFILE_RECEIVED PROFILE_WITHDRAWN PROFILE_REJECTED LIMIT_CHANGED"),
    "answers": _events(
        "DEVICE_NOTIFIED PROFILE_FETCHED PROFILE_CONFIRMED PROFILE_REFUSED CONFIRMATION_OVERDUE"
        " LIMIT_ACCEPTED LIMIT_REFUSED"
    ),
    "verdicts": _events("LIMIT_KEPT LIMIT_EXCEEDED LIMIT_UNVERIFIABLE"),
    "trouble": frozenset(event for event, tone in TONE_OF.items() if tone in ("bad", "doubt")),
}


async def _told(house: Household, visit: Visit, query: Query) -> list[Told]:
    def tell_all(page: list[Record]) -> list[Told]:
        return [tell(record, visit.say) for record in page]

    lines = []
    async for page in house.records(query):
        lines += await asyncio.to_thread(tell_all, page)
    return lines


def _limited_first(devices: list[DeviceState]) -> list[DeviceState]:
    return sorted(devices, key=lambda device: not device.limited)


async def overview(house: Household, visit: Visit) -> Values:
    query = Query(visit.scope(None, None), LATEST_RECORDS, newest_first=True)
    latest = await _told(house, visit, query)
    devices = _limited_first(house.devices(visit.user))
    channel = charts.chosen_channel(visit, devices)
    planned = [
        (step, state.channel)
        for device in devices
        for state in device.channels
        for step in state.planned
    ]
    recent = visit.scope(visit.today - timedelta(days=29), None)
    return {
        "devices": devices,
        "cards": devices[:MOST_CARDS],
        "limited": [state for device in devices for state in device.limited],
        "planned": sorted(planned, key=lambda pair: pair[0].at)[:MOST_PLANNED],
        "history": channel and charts.glance_at(house, visit, channel),
        "channels": charts.notable_channels(devices)[:MOST_CARDS],
        "meters": house.meters(visit.user)[:MOST_METERS],
        "tariffs": [each for each in house.tariffs(visit.user) if "stage" in each][:MOST_METERS],
        "latest": latest,
        "downloads": {name: scope_address(path, recent) for name, path in DOWNLOADS.items()},
    }


async def history(house: Household, visit: Visit) -> Values:
    devices, view = house.devices(visit.user), visit.choice("view", charts.VIEWS)
    channel = charts.chosen_channel(visit, devices)
    return {
        "history": channel and charts.history_of(house, visit, channel, view),
        "channels": [state.channel for device in devices for state in device.channels],
    }


async def log(house: Household, visit: Visit) -> Values:
    (first, last), kind = visit.days(), visit.choice("kind", tuple(_KINDS))
    scope, before, after = visit.scope(first, last), visit.number("before"), visit.number("after")
    # One more than a page tells whether there is another page.
    query = Query(scope, PAGE_RECORDS + 1, events=_KINDS[kind])
    if after is not None:
        lines = await _told(house, visit, replace(query, scope=replace(scope, after=after)))
        before = lines[-1].number if len(lines) > PAGE_RECORDS else None
    lines = await _told(house, visit, replace(query, before=before, newest_first=True))
    filters = {"cls_id": scope.cls_id, "kind": kind, "first": first, "last": last}
    shown, has_older = lines[:PAGE_RECORDS], len(lines) > PAGE_RECORDS
    newest = shown[0].number if shown else 0
    return {
        "lines": shown,
        "filters": filters,
        "kinds": _KINDS,
        "device_ids": _device_ids(house, visit, scope.cls_id),
        "older": has_older and address("/portal/log", **filters, before=shown[-1].number),
        "newer": before is not None and address("/portal/log", **filters, after=newest),
        "csv": scope_address(DOWNLOADS["csv"], scope, event=_names(_KINDS[kind])),
    }


def _names(events: frozenset[int]) -> str:
    return ",".join(Event.Name(event) for event in sorted(events))


def _device_ids(house: Household, visit: Visit, chosen: str | None) -> list[str]:
    return sorted({*(device.cls_id for device in house.devices(visit.user)), chosen or ""} - {""})


async def devices(house: Household, visit: Visit) -> Values:
    return {
        "devices": house.devices(visit.user),
        "meters": house.meters(visit.user),
        "tariffs": house.tariffs(visit.user),
        "ski": house.eebus().ski.hex(" ", 2),
    }


async def proof(house: Household, visit: Visit) -> Values:
    today = visit.today
    month = today.replace(day=1)
    month_before = month - timedelta(days=1)
    presets = {
        "month": (month, today),
        "month_before": (month_before.replace(day=1), month_before),
        "year": (today.replace(month=1, day=1), today),
        "all": (None, today),
    }
    first, last = visit.days() if any(visit.days()) else presets["month"]
    cls_id = visit.scope(first, last).cls_id
    return {
        "filters": {"cls_id": cls_id, "first": first, "last": last},
        "presets": presets,
        "device_ids": _device_ids(house, visit, cls_id),
    }
