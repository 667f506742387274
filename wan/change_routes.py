"""The routes that replace the gateway's keys and its GWA."""

from typing import Protocol

from aiohttp import web

from profiles.strict_json import JsonObject
from wan.routes import answer, read_body


class KeyDesk(Protocol):
    def describe(self) -> JsonObject: ...

    async def prepare_tls(self) -> JsonObject: ...

    async def replace(self, kind: str) -> JsonObject: ...


class GwaDesk(Protocol):
    def describe(self) -> JsonObject: ...

    async def nominate(self, body: bytes) -> tuple[bool, JsonObject]: ...

    async def withdraw(self) -> JsonObject: ...


def key_routes(desk: KeyDesk) -> list[web.RouteDef]:
    async def get(request: web.Request) -> web.Response:
        return answer(desk.describe())

    async def prepare_tls(request: web.Request) -> web.Response:
        return answer(await desk.prepare_tls())

    async def replace(request: web.Request) -> web.Response:
        return answer(await desk.replace(request.match_info["kind"]))

    return [
        web.get("/v1/keys", get),
        web.post("/v1/keys/tls/prepare", prepare_tls),
        web.post("/v1/keys/{kind}/replace", replace),
    ]


def gwa_routes(desk: GwaDesk) -> list[web.RouteDef]:
    async def get(request: web.Request) -> web.Response:
        return answer(desk.describe())

    async def nominate(request: web.Request) -> web.Response:
        is_new, document = await desk.nominate(await read_body(request))
        return answer(document, is_new)

    async def withdraw(request: web.Request) -> web.Response:
        return answer(await desk.withdraw())

    return [
        web.get("/v1/gwa", get),
        web.put("/v1/gwa/successor", nominate),
        web.delete("/v1/gwa/successor", withdraw),
    ]
