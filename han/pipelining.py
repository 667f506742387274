"""A bound on the requests that a client sends ahead. aiohttp before 3.14 queues them all."""

import asyncio

from aiohttp import web

MAX_REQUESTS_AHEAD = 16
# What follows a request to upgrade is kept as it is until that is answered.
_MAX_BYTES_AHEAD = 64 * 1024


class BoundedHandler(web.RequestHandler):
    """What `server()` makes, but it drops a client that runs too far ahead."""

    def __init__(self, server: web.Server) -> None:
        super().__init__(server, loop=asyncio.get_running_loop(), **server._kwargs)

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        ahead = len(self._messages) > MAX_REQUESTS_AHEAD
        if self.transport and (ahead or len(self._message_tail) > _MAX_BYTES_AHEAD):
            self._messages.clear()
            self.transport.abort()
