"""The GWA's routes for the HAN's services: comparing clocks, and opening a proxy channel."""

from collections.abc import Awaitable, Callable

from aiohttp import web

from profiles import mapping
from profiles.schema.han_services_pb2 import GwaTime
from profiles.strict_json import JsonObject
from profiles.times import Micros
from wan.routes import answer, read_body


def time_routes(
    compare: Callable[[Micros], Awaitable[None]], time: Callable[[], JsonObject]
) -> list[web.RouteDef]:
    async def post_time(request: web.Request) -> web.Response:
        await compare(mapping.parse(GwaTime, await read_body(request)).time)
        return answer(time())

    return [web.post("/v1/time", post_time)]


def channel_routes(open_channel: Callable[[str], Awaitable[JsonObject]]) -> list[web.RouteDef]:
    async def post_channel(request: web.Request) -> web.Response:
        proxy_id = mapping.check_id("id", request.match_info["id"])
        return answer(await open_channel(proxy_id), is_new=True)

    return [web.post("/v1/proxies/{id}/channels", post_channel)]
