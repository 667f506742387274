"""Follows a gateway's log through outages: every record once, in order."""

import asyncio
import json
import logging
from collections.abc import AsyncIterator
from typing import Any

import aiohttp

from wan.dial.dialer import retry_delays
from wan.gwa.hub import Hub

Record = dict[str, Any]

_log = logging.getLogger(__name__)

_WAIT_S = 60
_RETRY_S = 0.2, 10
_PAGE_RECORDS = 500
_PAGE_BYTES = 32 * 1024 * 1024


class LogRewritten(Exception):
    """The gateway no longer has a record that it had. It was restored from a backup, or worse."""


class _PageTooLarge(ValueError):
    pass


async def follow(hub: Hub, gateway_id: str, after: int | None = None) -> AsyncIterator[Record]:
    """Yields the records after that number, for ever. Keep the last number to resume from."""
    after = after or 0
    last: Record | None = None
    delays = retry_delays(*_RETRY_S)
    while True:
        call = await hub.connected(gateway_id)
        session = hub.session(gateway_id)
        try:
            if after:
                await _check_still_there(session, after, last)
            # A gateway may go and return while the caller is busy, and no request fails.
            while await hub.connected(gateway_id) == call:
                page = await _next_page(session, after)
                delays = retry_delays(*_RETRY_S)
                for last in page:
                    after = last["number"]
                    yield last
                if not page:
                    # A gateway that is stopping answers at once, however long it may wait.
                    await asyncio.sleep(next(delays))
        except (aiohttp.ClientError, OSError, ValueError) as error:
            if hub.is_connected(gateway_id):
                _log.warning("cannot read the log of %s: %s", gateway_id, error)
            await asyncio.sleep(next(delays))


async def _check_still_there(
    session: aiohttp.ClientSession, number: int, seen: Record | None
) -> None:
    """Numbers that a restored gateway gives out again would otherwise be skipped in silence."""
    page = await _page(session, number - 1, limit=1)
    # A higher number means that the record was pruned.
    if not page or (seen is not None and page[0]["number"] == number and page[0] != seen):
        raise LogRewritten(f"record {number} is gone or has changed")


async def _next_page(session: aiohttp.ClientSession, after: int) -> list[Record]:
    limit = _PAGE_RECORDS
    while True:
        try:
            return await _page(session, after, limit=limit, wait_s=_WAIT_S)
        except _PageTooLarge:
            if limit == 1:
                raise
            limit = max(1, limit // 8)


async def _page(session: aiohttp.ClientSession, after: int, **query: int) -> list[Record]:
    body = bytearray()
    async with session.get(
        "/v1/log",
        params={"after": after, **query},
        allow_redirects=False,
        raise_for_status=True,
        timeout=aiohttp.ClientTimeout(sock_read=2 * _WAIT_S),
    ) as response:
        async for chunk in response.content.iter_any():
            body += chunk
            if len(body) > _PAGE_BYTES:
                raise _PageTooLarge(f"a page has more than {_PAGE_BYTES} bytes")
    try:
        records: list[Record] = json.loads(body)["records"]
        numbers = [after, *(record["number"] for record in records)]
        ascending = numbers == sorted(set(numbers))
    except (KeyError, TypeError, RecursionError):
        ascending = False
    if not ascending:
        raise ValueError("the answer is not a list of records in ascending order")
    return records
