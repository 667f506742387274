"""The HTTPS routes by which devices are controlled, and those that they share with consumers."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Protocol

from aiohttp import web

from han.login import only_for, who_asks
from han.mqtt.service import MqttService
from han.principal import Principal, Role
from profiles import strict_json
from profiles.mapping import check_id
from profiles.refusal import Malformed
from profiles.strict_json import JsonObject
from profiles.validation import MAX_ACK_BYTES

MAX_BODY_BYTES = MAX_ACK_BYTES
BODY_TIMEOUT_S = 30


class ControlDesk(Protocol):
    def control(self, cls_id: str) -> JsonObject: ...

    async def fetch(self, cls_id: str, profile_id: str) -> bytes:
        """The profile as JSON. Records that the device got it."""


def answer(document: JsonObject | bytes) -> web.Response:
    body = document if isinstance(document, bytes) else strict_json.dumps(document)
    return web.Response(body=body, content_type="application/json")


def device_routes(
    desk: ControlDesk,
    take_ack: Callable[[str, bytes], Awaitable[JsonObject]],
    time: Callable[[], JsonObject],
) -> list[web.RouteDef]:
    @only_for(Role.DEVICE)
    async def control(request: web.Request, cls_id: str) -> web.Response:
        return answer(desk.control(cls_id))

    @only_for(Role.DEVICE)
    async def profile(request: web.Request, cls_id: str) -> web.Response:
        return answer(await desk.fetch(cls_id, check_id("id", request.match_info["id"])))

    @only_for(Role.DEVICE)
    async def ack(request: web.Request, cls_id: str) -> web.Response:
        try:
            async with asyncio.timeout(BODY_TIMEOUT_S):
                body = await request.read()
        except TimeoutError:
            raise Malformed(f"body: did not arrive within {BODY_TIMEOUT_S} s") from None
        return answer(await take_ack(cls_id, body))

    @only_for(Role.DEVICE)
    async def heartbeat(request: web.Request, cls_id: str) -> web.Response:
        # Like every request, it has already counted as a sign of life.
        return answer(time())

    return [
        web.get("/v1/control", control),
        # A HEAD would be recorded as a fetch.
        web.get("/v1/profiles/{id}", profile, allow_head=False),
        web.post("/v1/acks", ack),
        web.post("/v1/heartbeat", heartbeat),
    ]


def common_routes(
    meters_of: Callable[[Principal], list[JsonObject]],
    time: Callable[[], JsonObject],
    mqtt: MqttService,
) -> list[web.RouteDef]:
    async def meters(request: web.Request) -> web.Response:
        return answer({"meters": meters_of(who_asks(request))})

    async def get_time(request: web.Request) -> web.Response:
        return answer(time())

    async def websocket(request: web.Request) -> web.StreamResponse:
        return await mqtt.websocket(request, who_asks(request))

    return [
        web.get("/v1/meters", meters),
        web.get("/v1/time", get_time),
        web.get("/mqtt", websocket),
    ]
