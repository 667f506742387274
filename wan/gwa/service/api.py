"""The service's HTTPS port. A market partner's certificate opens the control API and its evidence;
the GWA's own opens the way to every gateway.
"""

import asyncio
import dataclasses
import logging
import re
from collections.abc import Callable, Mapping
from http import HTTPStatus

from aiohttp import web

from profiles import strict_json
from profiles.refusal import PROBLEM_JSON, Forbidden, Malformed, NotFound, Refusal, Unavailable
from profiles.strict_json import JsonObject, quoted
from profiles.times import Micros, format_time
from wan.gwa.client import JSON, Query, Refused, Unreachable
from wan.gwa.service import bdew_v1
from wan.gwa.service.desk import OrderDesk
from wan.gwa.service.fleet import Fleet
from wan.gwa.service.market_ids import LOCATION_ID
from wan.gwa.service.state import StateError
from wan.gwa.service.witness import Witness

_log = logging.getLogger(__name__)

_GATEWAY_PATH = re.compile(r"/gateways/([^/]+)(/alarm|/v1/.+)")
_EVIDENCE_FILTERS = ("market_id", "from", "until", "after", "since_size")
_PASSED_ON = ("Content-Type", "Content-Length", "Content-Disposition", "Retry-After")
_SUMMON_S = 10


class Api:
    def __init__(
        self,
        own_certificate: bytes,
        partners: Mapping[bytes, str],
        desk: OrderDesk,
        fleet: Fleet,
        witness: Witness,
        now: Callable[[], Micros],
    ) -> None:
        """Certificates are DER."""
        self._own_certificate, self._partners = own_certificate, partners
        self._desk, self._fleet, self._witness, self._now = desk, fleet, witness, now

    def knows(self, certificate: bytes) -> bool:
        return certificate == self._own_certificate or certificate in self._partners

    async def answer(self, request: web.BaseRequest) -> web.StreamResponse:
        tls = request.get_extra_info("ssl_object")
        shown = tls.getpeercert(binary_form=True) if tls else b""
        is_own = shown == self._own_certificate and request.path.startswith("/gateways")
        try:
            if is_own:
                return await self._for_administrator(request)
            if shown not in self._partners:
                raise Forbidden("this certificate belongs to no market partner")
            return await self._for_partner(request, self._partners[shown])
        except Refusal as refusal:
            status = refusal.status if is_own else bdew_v1.status_of(refusal)
            return _problem(status, str(refusal))
        except Unreachable as error:
            return _problem(HTTPStatus.BAD_GATEWAY, str(error) if is_own else "the gateway is away")
        except StateError as error:
            _log.error("%s", error)
            return _problem(bdew_v1.status_of(Unavailable()), "it cannot be recorded right now")

    async def _for_partner(self, request: web.BaseRequest, partner_id: str) -> web.StreamResponse:
        command = bdew_v1.command_at(request.path)
        if command is None and request.path != "/v1/evidence":
            raise NotFound(f"there is no {quoted(request.path)}")
        if request.method != (method := bdew_v1.METHOD if command else "GET"):
            response = _problem(HTTPStatus.METHOD_NOT_ALLOWED, f"the method must be {method}")
            response.headers["Allow"] = method
            return response
        if command is None:
            return await self._evidence(request, partner_id)
        headers, query = request.headers.items(), request.query.items()
        await self._desk.accept(
            bdew_v1.read_order(command, headers, query, partner_id, self._now())
        )
        return web.Response(status=bdew_v1.ACCEPTED)

    async def _evidence(self, request: web.BaseRequest, partner_id: str) -> web.StreamResponse:
        """UC 5. The filter by market id keeps other locations and the consumer's data out."""
        query = dict(request.query)
        if len(query) != len(request.query) or not query.keys() <= set(_EVIDENCE_FILTERS):
            raise Malformed(f"the filters are {', '.join(_EVIDENCE_FILTERS)}, each at most once")
        if not LOCATION_ID.fullmatch(location_id := query.get("market_id", "")):
            raise Malformed("market_id: must be the location's NeLo or SR id")
        location = self._desk.location(location_id, partner_id)
        if partner_id != location.grid_operator:
            raise Forbidden(f"only the grid operator of {location_id} gets its evidence")
        query["cls_id"] = location.template.cls_id
        return await self._pass_on(request, location.gateway_id, "/v1/evidence", query)

    async def _for_administrator(self, request: web.BaseRequest) -> web.StreamResponse:
        if (request.method, request.path) == ("GET", "/gateways"):
            return _json({"gateways": list(map(self._status, self._fleet.gateways))})
        match = _GATEWAY_PATH.fullmatch(request.rel_url.raw_path)
        if match is None or (match[2] == "/alarm" and request.method != "DELETE"):
            raise NotFound(f"there is no {request.method} {quoted(request.path)}")
        if match[1] not in self._fleet.gateways:
            raise NotFound(f"the service knows no gateway {quoted(match[1])}")
        if match[2] == "/alarm":
            status = self._status(match[1])
            await self._witness.start_afresh(match[1])
            return _json(status)
        return await self._pass_on(request, match[1], match[2], dict(request.query))

    def _status(self, gateway_id: str) -> JsonObject:
        status: JsonObject = {"gateway_id": gateway_id}
        if url := self._fleet.gateways[gateway_id].url:
            status["url"] = url
        else:
            status["dialled_in"] = not self._fleet.is_away(gateway_id)
        if latest := self._witness.latest(gateway_id):
            status |= {"log_size": latest.size, "checkpoint": latest.note}
        if checked_at := self._witness.checked_at(gateway_id):
            status["witnessed_at"] = format_time(checked_at)
        if alarm := self._witness.alarm(gateway_id):
            status["alarm"] = dataclasses.asdict(alarm) | {"time": format_time(alarm.time)}
        return status

    async def _pass_on(
        self, request: web.BaseRequest, gateway_id: str, path: str, query: Query
    ) -> web.StreamResponse:
        try:
            async with asyncio.timeout(_SUMMON_S):
                await self._fleet.summon(gateway_id)
        except TimeoutError:
            raise Unreachable(f"{gateway_id} is not dialled in") from None
        body = (
            request.content.iter_any() if request.body_exists and request.method != "GET" else None
        )
        headers = _passed_on(request.headers) if body else None
        client = self._fleet.client(gateway_id)
        response = web.StreamResponse()
        try:
            async with client.open(request.method, path, query, body, headers) as answer:
                response.set_status(answer.status)
                response.headers.update(_passed_on(answer.headers))
                await response.prepare(request)
                async for chunk in answer.content.iter_any():
                    await response.write(chunk)
        except (Unreachable, ConnectionError):
            if not response.prepared:
                raise
            # A file that was cut must not look whole.
            if request.transport:
                request.transport.abort()
        return response


def _passed_on(headers: Mapping[str, str]) -> dict[str, str]:
    return {name: headers[name] for name in _PASSED_ON if name in headers}


def _json(document: JsonObject) -> web.Response:
    return web.Response(body=strict_json.dumps(document), content_type=JSON)


def _problem(status: HTTPStatus, detail: str) -> web.Response:
    body = Refused(status, detail).problem()
    return web.Response(status=status, body=body, content_type=PROBLEM_JSON)
