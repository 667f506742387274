"""Answers the portal's requests."""

import asyncio
import io
import zlib
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from http import HTTPStatus
from importlib.resources import files

from aiohttp import web

from audit.query import LOG_PARAMETERS, parse_query
from audit.report.page import content_security_policy
from audit.report.sentences import reason_of
from audit.report.spans import Finding, verdict_span
from audit.report.templating import environment, style_sheet
from audit.report.wording import MINUTE
from han.portal import downloads, pages
from han.portal.history import channel_key
from han.portal.household import Household
from han.portal.readings import energy, readings_of
from han.portal.visit import LANGUAGE_COOKIE, PACKAGES, Visit, address, wording_for
from profiles.refusal import NotFound
from profiles.times import SECOND, parse_time

_NO_FRAMES = "frame-ancestors 'none'"
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self';"
    f" img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; {_NO_FRAMES}",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
}
_TYPES = {"portal.css": "text/css", "portal.js": "text/javascript", "icon.svg": "image/svg+xml"}
_REPORT_PARAMETERS = ("cls_id", "market_id", "from", "until", "after")
_YEAR_S = 365 * 86_400


@cache
def _static(name: str) -> bytes:
    shared = style_sheet("shared.css").encode() if name == "portal.css" else b""
    return shared + (files("han.portal") / "static" / name).read_bytes()


@cache
def _static_address(name: str) -> str:
    """Changes with the content, so that a browser may keep the file for good."""
    return f"/portal/{name}?v={zlib.crc32(_static(name)):x}"


def _qr_code(text: str) -> bytes:
    import segno

    image = io.BytesIO()
    segno.make(text, error="m").save(image, kind="svg", light="#fff", omitsize=True)
    return image.getvalue()


def _render(name: str, values: pages.Values) -> bytes:
    helpers = {
        "static": _static_address,
        "address": address,
        "channel_key": channel_key,
        "parse_time": parse_time,
        "readings_of": readings_of,
        "energy": energy,
        "reason_of": reason_of,
        "verdict_span": verdict_span,
        "Finding": Finding,
    }
    template = environment(*PACKAGES).get_template(f"{name}.html")
    return template.render(helpers | values).encode()


class Site:
    def __init__(self, house: Household, partners: Mapping[str, str]) -> None:
        self._house, self._partners = house, partners
        self._reporting = asyncio.Lock()

    def _visit(self, request: web.Request, user: str) -> Visit:
        return Visit(user, wording_for(request, self._partners), self._house.now(), request.query)

    async def page(self, request: web.Request, user: str) -> web.Response:
        name, visit = request.match_info.get("page", "overview"), self._visit(request, user)
        # An open page asks every second. It is made anew after a record, and as readings age.
        is_live = name in ("overview", "devices") or request.query.get("view") == "hour"
        age = visit.now // (5 * SECOND if is_live else MINUTE)
        stamp = f'W/"{self._house.last_change(user)}-{age}-{visit.say.language}-{visit.say.zone}"'
        headers = _HEADERS | {"ETag": stamp, "Content-Language": visit.say.language}
        if request.headers.get("If-None-Match") == stamp:
            return web.Response(status=HTTPStatus.NOT_MODIFIED, headers=headers)
        values = await getattr(pages, name)(self._house, visit) | {
            "page": name,
            "path": request.path,
            "visit": visit,
            "say": visit.say,
            "stamp": stamp,
            "gateway_id": self._house.checkpoint().gateway_id,
            "is_clock_trusted": self._house.is_clock_trusted(),
        }
        body = await asyncio.to_thread(_render, name, values)
        response = web.Response(
            body=body, content_type="text/html", charset="utf-8", headers=headers
        )
        if language := request.query.get("lang"):
            response.set_cookie(
                LANGUAGE_COOKIE,
                language,
                max_age=_YEAR_S,
                secure=True,
                httponly=True,
                samesite="Lax",
            )
        return response

    async def file(self, request: web.Request, user: str) -> web.Response:
        name, headers = request.match_info["file"], dict(_HEADERS)
        if name in _TYPES:
            body, content_type = _static(name), _TYPES[name]
            headers["Cache-Control"] = f"private, max-age={_YEAR_S}, immutable"
        elif name == "eebus.svg":
            body = await asyncio.to_thread(_qr_code, self._house.eebus().qr_text)
            content_type = "image/svg+xml"
        elif name == "evidence.crt":
            # Not a certificate's own type, which some browsers would offer to trust.
            body, content_type = self._house.evidence_certificates(), "application/octet-stream"
            headers["Content-Disposition"] = f'attachment; filename="{name}"'
        else:
            raise NotFound("path: there is no such route")
        return web.Response(body=body, content_type=content_type, headers=headers)

    async def download(self, request: web.Request, user: str) -> web.Response:
        raise web.HTTPSeeOther(downloads.form_target(self._visit(request, user)))

    async def report(self, request: web.Request, user: str) -> web.Response:
        say = wording_for(request, self._partners)
        query = parse_query(_without_language(request), _REPORT_PARAMETERS, user)
        async with self._reporting:
            body = await downloads.report(self._house, query.scope, say)
        headers = _HEADERS | {
            "Content-Security-Policy": f"{content_security_policy()}; {_NO_FRAMES}",
            "Content-Disposition": 'inline; filename="report.html"',
        }
        return web.Response(body=body, content_type="text/html", charset="utf-8", headers=headers)

    async def csv(self, request: web.Request, user: str) -> web.StreamResponse:
        say = wording_for(request, self._partners)
        query = parse_query(_without_language(request), LOG_PARAMETERS, user)
        if "limit" not in request.query:
            query = replace(query, limit=None)
        headers = _HEADERS | {
            "Content-Type": "text/csv; charset=utf-8",
            "Content-Disposition": 'attachment; filename="log.csv"',
        }
        response = web.StreamResponse(headers=headers)
        async for chunk in downloads.csv_chunks(self._house, query, say):
            await response.prepare(request)
            await response.write(chunk)
        return response


def _without_language(request: web.Request) -> list[tuple[str, str]]:
    return [(name, value) for name, value in request.query.items() if name != "lang"]
