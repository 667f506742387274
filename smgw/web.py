"""What the WAN's and the HAN's HTTPS have in common: errors, and reading the log."""

import logging
from collections.abc import AsyncIterator, Callable, Iterable
from http import HTTPStatus

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler, Middleware

from audit.evidence_file import CONTENT_TYPE
from audit.query import EVIDENCE_PARAMETERS, LOG_PARAMETERS, parse_query
from han.digest import Challenge
from profiles.refusal import PROBLEM_JSON, Malformed, Refusal, TooFast, Unavailable
from smgw.store.database import Damaged
from smgw.usecases.logbook import Logbook
from wan.http_log import http_log

log = logging.getLogger(__name__)

IDLE_CONNECTION_S = 300


def _as_refusal(request: web.Request, error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, Damaged):
        log.error("%s", error)
        return Unavailable(f"the database is damaged: {error}")
    if isinstance(error, web.RequestPayloadError | HttpProcessingError | ConnectionError):
        return Malformed("body: broke off, or is not valid HTTP")
    if isinstance(error, web.HTTPException):
        causes = {
            404: "path: there is no such route",
            405: f"method: this route takes {error.headers.get('Allow')}",
            413: f"body: has more than {request.client_max_size:,} bytes",
        }
        refusal = Refusal(causes.get(error.status, error.reason))
        refusal.status = HTTPStatus(error.status)
        return refusal
    log.error("%s %s failed", request.method, request.rel_url.raw_path, exc_info=error)
    refusal = Refusal("the gateway has a fault; its running log has the cause")
    refusal.status = HTTPStatus.INTERNAL_SERVER_ERROR
    return refusal


@web.middleware
async def _problems(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except Exception as error:
        if isinstance(error, web.HTTPException) and error.status < HTTPStatus.BAD_REQUEST:
            raise
        refusal = _as_refusal(request, error)
        if request.writer.output_size and request.transport:
            # Part of an answer is out; only a broken connection can say that it is not whole.
            request.transport.abort()
        response = web.Response(
            status=refusal.status, body=refusal.problem(), content_type=PROBLEM_JSON
        )
        if isinstance(error, Challenge):
            response.headers.extend(("WWW-Authenticate", header) for header in error.headers)
        elif isinstance(error, TooFast | Unavailable):
            response.headers["Retry-After"] = str(
                error.retry_after_s if isinstance(error, TooFast) else 5
            )
        elif isinstance(error, web.HTTPMethodNotAllowed):
            response.headers["Allow"] = error.headers["Allow"]
        return response


async def _harden(request: web.Request, response: web.StreamResponse) -> None:
    response.headers["Server"] = "smgw"
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers.setdefault("Cache-Control", "no-store")


async def start_runner(
    routes: Iterable[web.AbstractRouteDef], guard: Middleware, max_body_bytes: int
) -> web.AppRunner:
    app = web.Application(middlewares=[_problems, guard], client_max_size=max_body_bytes)
    app.add_routes(routes)
    app.on_response_prepare.append(_harden)
    runner = web.AppRunner(
        app,
        access_log=None,
        logger=http_log,
        # Long polls and exports end with their client.
        handler_cancellation=True,
        auto_decompress=False,
        # The defaults let each connection hold a megabyte of headers.
        max_headers=64,
        max_field_size=4096,
        keepalive_timeout=IDLE_CONNECTION_S,
        shutdown_timeout=0.2,
    )
    await runner.setup()
    return runner


async def stream(
    request: web.Request, response: web.StreamResponse, chunks: AsyncIterator[bytes]
) -> web.StreamResponse:
    """Sends the headers with the first piece, so that a refusal before it can still be told."""
    async for chunk in chunks:
        if not response.prepared:
            await response.prepare(request)
        await response.write(chunk)
    return response


def log_routes(
    logbook: Logbook, operator_of: Callable[[web.Request], str | None]
) -> list[web.RouteDef]:
    """`operator_of` names the user whose records a request may see; None sees all."""

    async def get_log(request: web.Request) -> web.StreamResponse:
        query = parse_query(request.query.items(), LOG_PARAMETERS, operator_of(request))
        response = web.StreamResponse(headers={"Content-Type": "application/json"})
        return await stream(request, response, logbook.log(query))

    async def get_evidence(request: web.Request) -> web.StreamResponse:
        query = parse_query(request.query.items(), EVIDENCE_PARAMETERS, operator_of(request))
        async with logbook.evidence(query) as (size, chunks):
            headers = {
                "Content-Type": f"{CONTENT_TYPE}; smime-type=signed-data",
                "Content-Length": str(size),
                "Content-Disposition": 'attachment; filename="evidence.p7m"',
            }
            return await stream(request, web.StreamResponse(headers=headers), chunks)

    return [
        web.get("/v1/log", get_log, allow_head=False),
        web.get("/v1/evidence", get_evidence, allow_head=False),
    ]
