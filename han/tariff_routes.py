"""The routes by which devices and consumers read their tariffs (TAF2)."""

from typing import Protocol

from aiohttp import web

from han.login import who_asks
from han.principal import Principal
from han.routes import answer
from profiles.mapping import check_id
from profiles.strict_json import JsonObject


class TariffDesk(Protocol):
    def listing(self, who: Principal) -> JsonObject: ...

    async def definition(self, who: Principal, tariff_id: str) -> bytes: ...


def tariff_routes(desk: TariffDesk) -> list[web.RouteDef]:
    async def list_all(request: web.Request) -> web.Response:
        return answer(desk.listing(who_asks(request)))

    async def get(request: web.Request) -> web.Response:
        tariff_id = check_id("id", request.match_info["id"])
        return answer(await desk.definition(who_asks(request), tariff_id))

    return [web.get("/v1/tariff", list_all), web.get("/v1/tariff/{id}", get)]
