"""Sends one partner its answers: for each order in turn, and until they are taken."""

import asyncio
import logging
from collections.abc import Callable
from urllib.parse import quote, urlencode

import aiohttp
from yarl import URL

from profiles.times import SECOND, Micros
from wan.gwa.client import describe
from wan.gwa.service import bdew_v1
from wan.gwa.service.jobs import doze
from wan.gwa.service.order import Callback
from wan.gwa.service.settings import Partner
from wan.gwa.service.state import State

_log = logging.getLogger(__name__)

AT_ONCE = 32
_BATCH = 256
_PATIENCE = aiohttp.ClientTimeout(total=15)
_FIRST_RETRY: Micros = SECOND // 2
_LONGEST_RETRY: Micros = 300 * SECOND
# About a day.
_MOST_ATTEMPTS = 300


class Courier:
    def __init__(
        self,
        partner: Partner,
        session: aiohttp.ClientSession,
        state: State,
        now: Callable[[], Micros],
    ) -> None:
        self._partner, self._session, self._state, self._now = partner, session, state, now
        self._base_url = str(URL(partner.callback_url)).rstrip("/")
        self._slots = asyncio.Semaphore(AT_ONCE)
        self.news = asyncio.Event()

    async def run(self) -> None:
        while True:
            self.news.clear()
            if due := await self._state.due_callbacks(self._partner.id, self._now(), _BATCH):
                await asyncio.gather(*map(self._deliver, due))
            else:
                next_due = await self._state.next_due(self._partner.id)
                await doze(
                    self.news, None if next_due is None else (next_due - self._now()) / SECOND
                )

    async def _deliver(self, callback: Callback) -> None:
        async with self._slots:
            failure, worth_retrying = await self._send(callback)
        retry_at = None
        if failure:
            if worth_retrying and callback.attempts < _MOST_ATTEMPTS:
                retry_at = self._now() + min(_FIRST_RETRY << callback.attempts, _LONGEST_RETRY)
            _log.warning(
                "answer %s to order %s did not reach %s: %s; %s",
                *(callback.answer.value, callback.order.transaction_id, self._partner.id, failure),
                "trying again" if retry_at else "giving up",
            )
        await self._state.settle_callback(callback, retry_at)

    async def _send(self, callback: Callback) -> tuple[str | None, bool]:
        call = bdew_v1.write_callback(callback, self._now())
        # Encoded here, so that the brackets go out as they stand in the published paths.
        url = URL(
            f"{self._base_url}{call.path}?{urlencode(call.query, quote_via=quote)}", encoded=True
        )
        try:
            async with self._session.request(
                bdew_v1.METHOD, url, headers=call.headers, timeout=_PATIENCE, allow_redirects=False
            ) as response:
                status = response.status
        except (aiohttp.ClientError, TimeoutError) as error:
            return describe(error), True
        # What it cannot read now it never will, and the final answer waits behind this one.
        return None if status < 300 else f"status {status}", status != 400
