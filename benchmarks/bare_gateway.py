"""The least that any gateway on aiohttp and SQLite does for a command.

It commits a request's body off the event loop and writes it to one MQTT subscriber. It parses,
checks, hashes and signs nothing, and records no delivery.
"""

import asyncio
import sqlite3
import ssl
from multiprocessing.connection import Connection
from pathlib import Path

from aiohttp import web

from han.mqtt.host import Message
from han.mqtt.outbox import publish_packet

_CONNECT, _SUBSCRIBE = b"\x10", b"\x82"


def open_database(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE t (x)")
    return db


class _Subscriber(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.write = transport.write

    def data_received(self, data: bytes) -> None:
        if data.startswith(_CONNECT):
            self.write(b"\x20\x02\x00\x00")
        elif data.startswith(_SUBSCRIBE):
            self.write(b"\x90\x03" + data[2:4] + b"\x01")


async def _serve(home: Path, context: ssl.SSLContext, ports: Connection) -> None:
    db, subscriber = open_database(home / "bare-gateway.db"), _Subscriber()

    async def put(request: web.Request) -> web.Response:
        body = await request.read()
        await asyncio.to_thread(db.execute, "INSERT INTO t VALUES (?)", (body,))
        subscriber.write(publish_packet(Message("notice", body), 1, stored=False))
        return web.Response()

    app = web.Application()
    app.add_routes([web.put("/v1/profiles/{id}", put)])
    await (runner := web.AppRunner(app, access_log=None)).setup()
    await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=context).start()
    loop = asyncio.get_running_loop()
    mqtt = await loop.create_server(lambda: subscriber, "127.0.0.1", 0, ssl=context)
    ports.send((runner.addresses[0][1], mqtt.sockets[0].getsockname()[1]))
    await mqtt.serve_forever()


def serve(home: Path, certificate: Path, key: Path, client: Path, ports: Connection) -> None:
    """Sends its HTTPS and MQTT ports once it listens."""
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=client)
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_cert_chain(certificate, key)
    asyncio.run(_serve(home, context, ports))
