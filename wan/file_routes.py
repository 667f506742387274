"""The routes by which the GWA provides files for a device (UC 4)."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, nullcontext
from typing import Protocol

from aiohttp import web
from aiohttp.http import HttpProcessingError

from profiles import mapping
from profiles.refusal import Invalid, Malformed
from profiles.schema.file_pb2 import FetchOrder
from profiles.strict_json import JsonObject
from wan.file_servers import FileServers, Incoming
from wan.routes import answer, read_body

STALL_S = 60.0


class FileDesk(Protocol):
    def listing(self, cls_id: str) -> JsonObject: ...

    def describe(self, cls_id: str, name: str) -> JsonObject: ...

    async def put(
        self,
        cls_id: str,
        name: str,
        source: AbstractAsyncContextManager[Incoming],
        sha256: bytes | None,
    ) -> tuple[bool, JsonObject]:
        """Whether it is new, and the answer."""

    async def delete(self, cls_id: str, name: str) -> JsonObject: ...


async def _chunks(request: web.Request) -> AsyncIterator[bytes]:
    while True:
        try:
            async with asyncio.timeout(STALL_S):
                chunk = await request.content.readany()
        except TimeoutError:
            raise Malformed(f"body: nothing has arrived for {STALL_S:g} s") from None
        except (OSError, web.RequestPayloadError, HttpProcessingError):
            raise Malformed("body: broke off, or is not valid HTTP") from None
        if not chunk:
            return
        yield chunk


def _stated_hash(request: web.Request) -> bytes | None:
    if not request.query:
        return None
    if list(request.query) != ["sha256"]:
        raise Invalid("query: the only parameter is sha256")
    return mapping.from_json(FetchOrder, {"url": "", **request.query}).sha256


def _place(request: web.Request) -> tuple[str, str]:
    cls_id, name = (mapping.check_id(key, request.match_info[key]) for key in ("cls_id", "name"))
    return cls_id, name


def file_routes(desk: FileDesk, servers: FileServers) -> list[web.RouteDef]:
    async def list_all(request: web.Request) -> web.Response:
        return answer(desk.listing(mapping.check_id("cls_id", request.match_info["cls_id"])))

    async def get(request: web.Request) -> web.Response:
        return answer(desk.describe(*_place(request)))

    async def put(request: web.Request) -> web.Response:
        # Each of these would be stored as the file, and the device would get nonsense.
        for header in ("Content-Range", "Content-Encoding"):
            if request.headers.get(header, "identity") != "identity":
                raise Malformed(f"{header}: send the whole file as it is")
        if request.content_type == "multipart/form-data":
            raise Malformed("Content-Type: send the file's bytes as the body, not a form")
        upload = nullcontext(Incoming(_chunks(request), request.content_length))
        is_new, document = await desk.put(*_place(request), upload, _stated_hash(request))
        return answer(document, is_new)

    async def fetch(request: web.Request) -> web.Response:
        order = mapping.parse(FetchOrder, await read_body(request))
        is_new, document = await desk.put(*_place(request), servers.fetch(order.url), order.sha256)
        return answer(document, is_new)

    async def delete(request: web.Request) -> web.Response:
        return answer(await desk.delete(*_place(request)))

    one = "/v1/devices/{cls_id}/files/{name}"
    return [
        web.get("/v1/devices/{cls_id}/files", list_all),
        web.get(one, get),
        web.put(one, put),
        web.post(f"{one}/fetch", fetch),
        web.delete(one, delete),
    ]
