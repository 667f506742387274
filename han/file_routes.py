"""The routes by which a device gets its files (UC 4)."""

from collections.abc import Callable

from aiohttp import web

from han.download import Download, send_file
from han.login import only_for
from han.principal import Role
from han.routes import answer
from profiles.mapping import check_id
from profiles.strict_json import JsonObject


def file_routes(
    listing: Callable[[str], JsonObject], open_file: Callable[[str, str], Download]
) -> list[web.RouteDef]:
    @only_for(Role.DEVICE)
    async def list_all(request: web.Request, cls_id: str) -> web.Response:
        return answer(listing(cls_id))

    @only_for(Role.DEVICE)
    async def get(request: web.Request, cls_id: str) -> web.StreamResponse:
        download = open_file(cls_id, check_id("name", request.match_info["name"]))
        with download.content:
            return await send_file(request, download)

    return [web.get("/v1/files", list_all), web.get("/v1/files/{name}", get)]
