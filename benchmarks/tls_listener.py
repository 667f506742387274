"""The TLS listener beside asyncio's own TLS: round trip, handshake and memory a connection.

Each server echoes in a process of its own, over mutual TLS 1.3 on P-256. The client is the same.
"""

import asyncio
import multiprocessing
import resource
import socket
import ssl
import statistics
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path

from smgw.tls.certificates import load_identity, make_identity, save_identity
from smgw.tls.context import server_context
from smgw.tls.listener import TlsListener

CONNECTIONS = 64
ROUND_TRIPS = 5000


class Echo(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self.transport = transport

    def data_received(self, data: bytes) -> None:
        self.transport.write(data)


def stdlib_context(purpose: ssl.Purpose, files: tuple[Path, Path]) -> ssl.SSLContext:
    context = ssl.create_default_context(purpose, cafile=files[0])
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_cert_chain(*files)
    context.set_ecdh_curve("prime256v1")
    return context


def serve(ours: bool, files: tuple[Path, Path], pipe: Connection) -> None:
    async def run() -> None:
        if ours:
            identity = load_identity(*files)
            listener = TlsListener(server_context([identity], admit=identity.der.__eq__), Echo)
            await listener.start(["127.0.0.1"], 0)
            pipe.send(listener.port)
        else:
            context = stdlib_context(ssl.Purpose.CLIENT_AUTH, files)
            server = await asyncio.get_running_loop().create_server(Echo, "127.0.0.1", ssl=context)
            pipe.send(server.sockets[0].getsockname()[1])
        await asyncio.Event().wait()

    asyncio.run(run())


def resident_kib(pid: int | None) -> int:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * resource.getpagesize() // 1024


def round_trip(tls: ssl.SSLSocket) -> float:
    start = time.perf_counter()
    tls.sendall(bytes(400))
    tls.recv(400)
    return time.perf_counter() - start


def measure(ours: bool, files: tuple[Path, Path]) -> str:
    near, far = multiprocessing.Pipe()
    server = multiprocessing.get_context("spawn").Process(target=serve, args=(ours, files, far))
    server.start()
    address = "127.0.0.1", near.recv()
    context = stdlib_context(ssl.Purpose.SERVER_AUTH, files)
    clients: list[ssl.SSLSocket] = []

    def connect() -> float:
        start = time.perf_counter()
        tcp = socket.create_connection(address)
        tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        clients.append(context.wrap_socket(tcp, server_hostname=address[0]))
        round_trip(clients[-1])
        return time.perf_counter() - start

    try:
        connect()
        before = resident_kib(server.pid)
        handshake = statistics.median(connect() for _ in range(CONNECTIONS))
        each = (resident_kib(server.pid) - before) / CONNECTIONS
        trip = statistics.median(round_trip(clients[0]) for _ in range(ROUND_TRIPS))
    finally:
        server.kill()
        for client in clients:
            client.close()
    return f"{trip * 1e6:>16.0f}{handshake * 1e3:>16.2f}{each:>20.0f}"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "both.crt"), Path(folder, "both.key")
        save_identity(make_identity("both", hosts=["127.0.0.1"]), *files)
        print(f"{'':<10}{'round trip, µs':>16}{'handshake, ms':>16}{'KiB a connection':>20}")
        for name, ours in ("smgw", True), ("asyncio", False):
            print(f"{name:<10}{measure(ours, files)}")


if __name__ == "__main__":
    main()
