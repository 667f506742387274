"""Sends a file over HTTP, with ETag and Range (RFC 9110), so that a download can be resumed."""

import asyncio
import os
import re
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from typing import BinaryIO, NamedTuple

from aiohttp import web

from profiles.refusal import PROBLEM_JSON, Refusal

_CHUNK_BYTES = 128 * 1024
_MOST_GAPS = 64
STALL_S = 60.0
_ONE_RANGE = re.compile(r"bytes=\s*([0-9]{0,20})-([0-9]{0,20})\s*", re.IGNORECASE)


class _BeyondTheEnd(Refusal):
    status = HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE


class Download(NamedTuple):
    content: BinaryIO
    sha256: bytes
    # Awaited just before the bytes in this range go out.
    sending: Callable[[range], Awaitable[None]]


class Unsent:
    """The parts of a file that no request has been given yet."""

    def __init__(self, size: int) -> None:
        self._gaps = [range(size)]

    def strike(self, sent: range) -> bool:
        """True once every byte has been sent."""
        before = [range(gap.start, min(gap.stop, sent.start)) for gap in self._gaps]
        after = [range(max(gap.start, sent.stop), gap.stop) for gap in self._gaps]
        # Beyond the bound a part is forgotten, which never makes the answer untrue.
        if len(gaps := [gap for gap in before + after if gap]) <= _MOST_GAPS:
            self._gaps = gaps
        return not self._gaps


async def send_file(request: web.Request, download: Download) -> web.StreamResponse:
    content, sha256, sending = download
    size, etag = os.fstat(content.fileno()).st_size, f'"{sha256.hex()}"'
    headers = {"ETag": etag, "Accept-Ranges": "bytes", "Cache-Control": "no-cache"}
    if request.if_match and not any(
        tag.value in ("*", sha256.hex()) and not tag.is_weak for tag in request.if_match
    ):
        return web.Response(status=HTTPStatus.PRECONDITION_FAILED, headers=headers)
    if any(tag.value in ("*", sha256.hex()) for tag in request.if_none_match or ()):
        return web.Response(status=HTTPStatus.NOT_MODIFIED, headers=headers)
    # A range of another version of the file would corrupt the client's copy.
    same_version = request.headers.get("If-Range", etag) == etag
    part = _wanted_part(request.headers.get("Range", ""), size) if same_version else None
    if part is not None and not part:
        refusal = _BeyondTheEnd(f"Range: the file has {size:,} bytes")
        headers |= {"Content-Range": f"bytes */{size}", "Content-Type": PROBLEM_JSON}
        return web.Response(status=refusal.status, headers=headers, body=refusal.problem())

    response = web.StreamResponse(headers=headers)
    if part is None:
        part = range(size)
    else:
        response.set_status(HTTPStatus.PARTIAL_CONTENT)
        response.headers["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{size}"
    response.content_type = "application/octet-stream"
    response.content_length = len(part)
    if request.method == "HEAD":
        return response
    try:
        for start in part[::_CHUNK_BYTES] or [0]:
            length = min(_CHUNK_BYTES, part.stop - start)
            chunk = await asyncio.to_thread(os.pread, content.fileno(), length, start)
            await sending(range(start, start + length))
            await response.prepare(request)
            async with asyncio.timeout(STALL_S):
                await response.write(chunk)
    except OSError:
        if not response.prepared:
            raise
        # It is too late for a status. A short body tells the client to resume.
        if request.transport:
            request.transport.abort()
    return response


def _wanted_part(header: str, size: int) -> range | None:
    """None for the whole file, also where the header is malformed or asks for several parts."""
    match = _ONE_RANGE.fullmatch(header)
    if match is None or not any(match.groups()):
        return None
    first, last = match.groups()
    if not first:
        return range(max(size - int(last), 0), size)
    if last and int(last) < int(first):
        return None
    return range(int(first), min(int(last) + 1, size) if last else size)
