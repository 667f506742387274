"""Hands an evidence file to a market participant's HTTPS server."""

import asyncio
import ssl
from collections.abc import AsyncIterator
from typing import IO

import aiohttp

from audit.evidence_file import CONTENT_TYPE
from wan.address import cause_of

_CONNECT_S, _TOTAL_S = 30, 900


class NotTaken(Exception):
    """The text says why."""


async def post_evidence(
    url: str, context: ssl.SSLContext, notice_id: str, file: IO[bytes], size: int
) -> None:
    """Returns once the server has answered 2xx."""

    async def chunks() -> AsyncIterator[bytes]:
        while chunk := await asyncio.to_thread(file.read, 64 * 1024):
            yield chunk

    headers = {
        "Content-Type": f"{CONTENT_TYPE}; smime-type=signed-data",
        "Content-Length": str(size),
        # An answer can get lost, so the same notice may come twice.
        "Idempotency-Key": f'"{notice_id}"',
    }
    timeout = aiohttp.ClientTimeout(total=_TOTAL_S, connect=_CONNECT_S, sock_read=2 * _CONNECT_S)
    try:
        async with (
            aiohttp.ClientSession(timeout=timeout) as client,
            client.post(
                url, data=chunks(), headers=headers, ssl=context, allow_redirects=False
            ) as answer,
        ):
            if not 200 <= answer.status < 300:
                raise NotTaken(f"the server answered {answer.status}")
    except (aiohttp.ClientError, OSError) as error:
        raise NotTaken(cause_of(error)) from None
