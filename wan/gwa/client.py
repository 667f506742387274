"""A gateway's management channel, seen from the GWA.

The session decides the way there: HTTPS to the gateway, HTTPS to a running service that passes
requests on, or the connection that the gateway has dialled.
"""

import asyncio
import re
import ssl
from collections.abc import AsyncIterable, AsyncIterator, Mapping
from contextlib import asynccontextmanager
from http import HTTPStatus
from typing import Any, TypeVar

import aiohttp
from google.protobuf.message import Message

from profiles import mapping, strict_json
from profiles.refusal import Refusal
from profiles.strict_json import JsonObject
from wan.gwa.hub import without_retry

M = TypeVar("M", bound=Message)
Query = Mapping[str, str | int | None]
Body = bytes | AsyncIterable[bytes] | None

JSON = "application/json"
# Of silence, not in all: a large file may take its time.
PATIENCE_S = 30
# The gateway puts a whole file together, or fetches one, before it answers these.
_SLOW_ROUTES = ("/v1/evidence", "/fetch")
_EXPORT_PATIENCE_S = 1800
_MOST_ANSWER_BYTES = 64 * 1024 * 1024
_MOST_PROBLEM_BYTES = 64 * 1024
# A record may hold a profile of 4 MiB, and the same once more with its signature.
_RECORDS_PER_PAGE = 200


class Unreachable(Exception):
    """No usable answer came. The request may have taken effect all the same."""


class Refused(Refusal):
    """The gateway said no, with its own status and words."""

    def __init__(self, status: HTTPStatus, detail: str) -> None:
        super().__init__(detail)
        self.status = status


class _TooLong(Unreachable):
    pass


def given(fields: Mapping[str, Any]) -> JsonObject:
    """Without the fields that have no value: a gateway takes no `null`."""
    return {name: value for name, value in fields.items() if value is not None}


def open_session(context: ssl.SSLContext) -> aiohttp.ClientSession:
    """For one peer, so that its connections are not shared with any other's."""
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(ssl=context),
        cookie_jar=aiohttp.DummyCookieJar(),
    )


class GatewayClient:
    def __init__(self, session: aiohttp.ClientSession, base_url: str, name: str = "") -> None:
        self.name = name or base_url
        self._session = session
        self._base_url = base_url

    @asynccontextmanager
    async def open(
        self,
        method: str,
        path: str,
        query: Query | None = None,
        body: Body = None,
        headers: Mapping[str, str] | None = None,
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """The answer as it comes, whatever its status."""
        parameters = given(query or {})
        patience_s = _EXPORT_PATIENCE_S if path.endswith(_SLOW_ROUTES) else PATIENCE_S
        patience_s += _seconds(parameters.get("wait_s"))
        try:
            async with self._session.request(
                method,
                self._base_url + path,
                params=parameters,
                data=body,
                headers=headers,
                allow_redirects=False,
                middlewares=[without_retry] if isinstance(body, AsyncIterable) else None,
                timeout=aiohttp.ClientTimeout(sock_connect=PATIENCE_S, sock_read=patience_s),
            ) as response:
                yield response
        except aiohttp.ClientError as error:
            raise Unreachable(f"{self.name}: {describe(error)}") from None

    async def check(self, response: aiohttp.ClientResponse) -> None:
        """Raises Refused for good, or Unreachable where another try may succeed."""
        if response.status < 300:
            return
        try:
            detail = str(
                strict_json.loads(await self._read(response, _MOST_PROBLEM_BYTES))["detail"]
            )
        except (Refusal, KeyError):
            detail = f"status {response.status}"
        if not 400 <= response.status < 429:
            raise Unreachable(f"{self.name}: {detail}")
        known = response.status in set(HTTPStatus)
        raise Refused(HTTPStatus(response.status) if known else HTTPStatus.BAD_REQUEST, detail)

    async def call(
        self,
        method: str,
        path: str,
        query: Query | None = None,
        body: Body = None,
        kind: str = JSON,
    ) -> JsonObject:
        headers = None if body is None else {"Content-Type": kind}
        async with self.open(method, path, query, body, headers) as response:
            await self.check(response)
            content = await self._read(response, _MOST_ANSWER_BYTES)
        try:
            return strict_json.loads(content) if content else {}
        except Refusal as error:
            raise Unreachable(f"{self.name}: the answer is unusable: {error}") from None

    async def get(self, path: str, **query: str | int | None) -> JsonObject:
        return await self.call("GET", path, query)

    async def put(self, path: str, document: JsonObject) -> JsonObject:
        return await self.call("PUT", path, body=strict_json.dumps(document))

    async def listed(self, name: str, **query: str | int | None) -> list[JsonObject]:
        return self._objects(await self.get(f"/v1/{name}", **query), name)

    async def records(self, **query: str | int | None) -> list[JsonObject]:
        """One page of the log."""
        limit = int(query.pop("limit", None) or _RECORDS_PER_PAGE)
        while True:
            try:
                return self._objects(await self.get("/v1/log", limit=limit, **query), "records")
            except _TooLong:
                if limit == 1:
                    raise
                limit = max(1, limit // 16)

    def _objects(self, answer: JsonObject, name: str) -> list[JsonObject]:
        items = answer.get(name)
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise Unreachable(f"{self.name}: the answer holds no list of {name}")
        return items

    def known_part(self, kind: type[M], document: object) -> M:
        """A gateway adds fields of its own, and a newer one may know more than we do."""
        if not isinstance(document, dict):
            raise Unreachable(f"{self.name}: the answer holds no {kind.DESCRIPTOR.name}")
        fields = kind.DESCRIPTOR.fields_by_name
        try:
            return mapping.from_json(kind, given({name: document.get(name) for name in fields}))
        except Refusal as error:
            raise Unreachable(f"{self.name}: the answer is unusable: {error}") from None

    async def _read(self, response: aiohttp.ClientResponse, most_bytes: int) -> bytes:
        content = bytearray()
        async for chunk in response.content.iter_any():
            content += chunk
            if len(content) > most_bytes:
                raise _TooLong(f"{self.name}: the answer is longer than {most_bytes:,} bytes")
        return bytes(content)


def _seconds(value: str | int | None) -> int:
    text = str(value)
    return int(text[:4]) if text.isascii() and text.isdigit() else 0


def describe(error: BaseException) -> str:
    """The cause of a failed request, without aiohttp's dump of the connection's settings."""
    while type(error) is aiohttp.ClientConnectionError and error.__cause__:
        error = error.__cause__
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return "it showed a certificate that is not the trusted one"
    if isinstance(error, aiohttp.ClientConnectorError):
        error = error.os_error
    if isinstance(error, asyncio.TimeoutError):
        return "no answer in time"
    if re.search("bad.certificate|unknown.ca|certificate.(unknown|required)", str(error), re.I):
        return "it does not accept our certificate"
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there"
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
