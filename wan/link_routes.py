"""The route by which the GWA gives a linked device a command other than its limit."""

from collections.abc import Awaitable, Callable

from aiohttp import web

from profiles import mapping
from profiles.schema.link_pb2 import LinkCommand
from profiles.strict_json import JsonObject
from wan.routes import answer, read_body


def command_route(send: Callable[[str, LinkCommand], Awaitable[JsonObject]]) -> web.RouteDef:
    async def post(request: web.Request) -> web.Response:
        cls_id = mapping.check_id("cls_id", request.match_info["cls_id"])
        response = answer(await send(cls_id, mapping.parse(LinkCommand, await read_body(request))))
        response.set_status(web.HTTPAccepted.status_code)
        return response

    return web.post("/v1/devices/{cls_id}/commands", post)
