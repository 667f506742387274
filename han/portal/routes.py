"""The portal's addresses. All that stands behind them is loaded when the first one is asked for."""

import asyncio
import importlib
from collections.abc import Mapping
from typing import TYPE_CHECKING

from aiohttp import web

from han.login import only_for
from han.portal.household import Household
from han.principal import Role

if TYPE_CHECKING:
    from han.portal.site import Site

_ROUTES = {
    "/": "page",
    "/portal/{page:history|log|devices|proof}": "page",
    "/portal/download": "download",
    "/portal/report": "report",
    "/portal/{file}": "file",
    "/v1/log.csv": "csv",
}


def portal_routes(house: Household, partners: Mapping[str, str]) -> list[web.RouteDef]:
    site: Site | None = None

    def route(path: str, method: str) -> web.RouteDef:
        @only_for(Role.CONSUMER)
        async def handler(request: web.Request, user: str) -> web.StreamResponse:
            nonlocal site
            if site is None:
                # In a thread, so that no command waits for it.
                module = await asyncio.to_thread(importlib.import_module, "han.portal.site")
                site = site or module.Site(house, partners)
            response: web.StreamResponse = await getattr(site, method)(request, user)
            return response

        return web.get(path, handler, allow_head=method in ("page", "file"))

    return [route(path, method) for path, method in _ROUTES.items()]
