"""A dialled line beside direct HTTPS to the same handlers, and the hub's memory for a fleet.

The gateways run in a process of their own. Both ways use mutual TLS on loopback.
"""

import asyncio
import multiprocessing
import resource
import statistics
import tempfile
import time
from collections.abc import AsyncIterator
from multiprocessing.connection import Connection
from pathlib import Path

import aiohttp
from aiohttp import web

from smgw.tls.certificates import Identity, load_identity, make_identity
from smgw.tls.context import client_context, server_context
from smgw.tls.listener import TlsListener
from wan.dial.dialer import Dialer, Timing
from wan.gwa.hub import Hub

GATEWAYS = 1000
ROUND_TRIPS = 2000
MIB = 1024 * 1024


def gateways(folder: Path, port: int, pipe: Connection) -> None:
    async def swallow(request: web.BaseRequest) -> web.Response:
        async for _ in request.content.iter_any():
            pass
        return web.Response(text="{}")

    async def dial(identity: Identity, server: web.Server) -> None:
        context = client_context([identity], admit=bool)
        await Dialer(f"https://127.0.0.1:{port}/", lambda: context, server, Timing()).run()

    async def run() -> None:
        identities = [load_identity(path, path) for path in sorted(folder.iterdir())]
        server = web.Server(swallow, access_log=None)
        direct = TlsListener(server_context(identities[:1], admit=bool), server)
        await direct.start(["127.0.0.1"], 0)
        pipe.send(direct.port)
        async with asyncio.TaskGroup() as tasks:
            for identity in identities:
                tasks.create_task(dial(identity, server))
                await asyncio.sleep(0.002)

    asyncio.run(run())


async def put(session: aiohttp.ClientSession, data: object = b"{}") -> float:
    began = time.perf_counter()
    async with session.put("/", data=data, raise_for_status=True) as response:
        await response.read()
    return time.perf_counter() - began


async def file() -> AsyncIterator[bytes]:
    for _ in range(64 * 16):
        yield bytes(MIB // 16)


async def compare(name: str, session: aiohttp.ClientSession) -> None:
    median = statistics.median([await put(session) for _ in range(ROUND_TRIPS)])
    print(f"{name:14}{1000 * median:13.2f} ms{64 / await put(session, file()):12.0f} MiB/s")


async def main(folder: Path) -> None:
    gwa, names = make_identity("gwa"), [f"{number:04}" for number in range(GATEWAYS)]
    async with Hub() as hub:
        for name in names:
            identity = make_identity(name)
            (folder / name).write_bytes(identity.certificate_pem + identity.key_pem)
            hub.pin(name, [identity.certificate])
        context = server_context([gwa], admit=hub.knows)
        listener = TlsListener(context, hub.accept, max_connections=2 * GATEWAYS)
        await listener.start(["127.0.0.1"], 0)
        processes = multiprocessing.get_context("spawn")
        ours, theirs = processes.Pipe()
        child = processes.Process(
            target=gateways, args=(folder, listener.port, theirs), daemon=True
        )
        child.start()
        url = f"https://127.0.0.1:{await asyncio.to_thread(ours.recv)}"
        for name in names:
            await hub.connected(name)
            await put(hub.session(name))

        print(f"{'':14}{'round trip':>16}{'64 MiB upload':>18}")
        await compare("dialled line", hub.session(names[0]))
        connector = aiohttp.TCPConnector(ssl=client_context([gwa], admit=bool))
        async with aiohttp.ClientSession(url, connector=connector) as direct:
            await compare("direct HTTPS", direct)
        peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"The hub's process with {GATEWAYS} gateways: {peak_mib:.0f} MiB at its peak")
        child.terminate()
        await listener.close()


if __name__ == "__main__":
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 4 * GATEWAYS), hard))
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(scratch)))
