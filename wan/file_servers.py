"""Fetches a file from a server that the local configuration names and pins (UC 4, [003])."""

import contextlib
import ssl
from collections.abc import AsyncIterator, Callable, Iterator
from http import HTTPStatus
from typing import NamedTuple

import aiohttp
from yarl import URL

from profiles.refusal import Forbidden, Invalid, Refusal
from profiles.strict_json import quoted

MAX_REDIRECTS = 3
TIMEOUT = aiohttp.ClientTimeout(total=3600, connect=15, sock_read=60)
_REDIRECTS = (301, 302, 303, 307, 308)


class FetchFailed(Refusal):
    status = HTTPStatus.BAD_GATEWAY


class Incoming(NamedTuple):
    """A file on its way to the gateway."""

    chunks: AsyncIterator[bytes]
    # If the sender states it.
    size: int | None
    # None if the GWA pushes it.
    url: str | None = None


def parse_url(text: str) -> URL:
    """Raises ValueError with the cause, worded to follow the name of a field."""
    try:
        url = URL(text)
        complete = url.scheme == "https" and url.host and url.port
    except ValueError:
        complete = False
    if not complete:
        raise ValueError("must be an https:// URL")
    if url.user or url.password:
        raise ValueError("must not hold a user name or password")
    return url


def _lies_under(url: URL, base: URL) -> bool:
    if (url.scheme, url.host, url.port) != (base.scheme, base.host, base.port):
        return False
    # Decoded first: some servers take %2F and a backslash for a slash.
    steps = url.path.replace("\\", "/").split("/")
    prefix = base.path.rstrip("/").split("/")
    return steps[: len(prefix)] == prefix and not any(step.startswith("..") for step in steps)


class FileServers:
    def __init__(self, bases: list[URL], context_for: Callable[[URL], ssl.SSLContext]) -> None:
        """The context for a base URL admits only that server's certificate."""
        self._bases, self._context_for = bases, context_for

    @contextlib.asynccontextmanager
    async def fetch(self, text: str) -> AsyncIterator[Incoming]:
        try:
            url = parse_url(text)
        except ValueError as error:
            raise Invalid(f"url: {error}") from None
        base = next((base for base in self._bases if _lies_under(url, base)), None)
        if base is None:
            raise Forbidden("url: is not on a file server named in the local configuration")
        async with aiohttp.ClientSession(
            timeout=TIMEOUT, auto_decompress=False, headers={"Accept-Encoding": "identity"}
        ) as http:
            with _naming_the_cause():
                response = await self._follow(http, url, base)
            async with response:
                if response.status != HTTPStatus.OK:
                    raise FetchFailed(f"url: the file server answered {response.status}")
                # Without the query, which may hold a token.
                origin = str(url.with_query(None).with_fragment(None))
                yield Incoming(_chunks(response), response.content_length, origin)

    async def _follow(
        self, http: aiohttp.ClientSession, url: URL, base: URL
    ) -> aiohttp.ClientResponse:
        context = self._context_for(base)
        for _ in range(1 + MAX_REDIRECTS):
            response = await http.get(url, ssl=context, allow_redirects=False)
            if response.status not in _REDIRECTS:
                return response
            response.close()
            url = url.join(URL(response.headers.get("Location", "")))
            if not _lies_under(url, base):
                target = quoted(f"{url.scheme}://{url.host}{url.path}")
                raise FetchFailed(f"url: the file server redirects elsewhere, to {target}")
        raise FetchFailed(f"url: the file server redirects more than {MAX_REDIRECTS} times")


async def _chunks(response: aiohttp.ClientResponse) -> AsyncIterator[bytes]:
    with _naming_the_cause():
        while chunk := await response.content.readany():
            yield chunk


@contextlib.contextmanager
def _naming_the_cause() -> Iterator[None]:
    try:
        yield
    except aiohttp.ClientConnectorCertificateError:
        raise FetchFailed("url: the file server's certificate is not the pinned one") from None
    except aiohttp.ClientConnectorError as error:
        raise FetchFailed(f"url: cannot connect to the file server: {error.os_error}") from None
    except TimeoutError:
        raise FetchFailed("url: the file server took too long") from None
    except (aiohttp.ClientError, OSError, ValueError):
        raise FetchFailed("url: the file server's answer broke off or is malformed") from None
