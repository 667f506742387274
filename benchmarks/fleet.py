"""`smgw gwa serve` with a fleet dialled in: one order to each gateway, until its final answer.

The service, the simulated gateways and the market partner are a process each. The partner has 64
orders under way at once. For comparison, it first makes as many bare HTTPS calls to itself.
"""

import argparse
import asyncio
import json
import multiprocessing
import resource
import ssl
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Awaitable, Callable
from pathlib import Path

import aiohttp
from aiohttp import web

from benchmarks.fleet_gateways import SimulatedGateway
from smgw.tls.certificates import load_identity, make_identity, save_identity
from tests.support.ports import spare_port
from wan.gwa.service.market_ids import check_digit

PARTNER = "9900000000003"
AT_ONCE = 64


def location_of(number: int) -> str:
    return f"C{number:09}{check_digit(f'C{number:09}')}"


def files_of(folder: Path, name: str) -> tuple[Path, Path]:
    return folder / f"{name}.crt", folder / f"{name}.key"


def set_up(folder: Path, count: int, api: int, dial_in: int, callbacks: int) -> Path:
    for name in "gwa", "partner", *(f"gw{number}" for number in range(count)):
        save_identity(make_identity(name, hosts=["127.0.0.1"]), *files_of(folder, name))
    sections = [
        f"""certificate = "gwa.crt"
        key = "gwa.key"
        listen = {{api = "127.0.0.1:{api}", gateways = "127.0.0.1:{dial_in}"}}
        [partners.{PARTNER}]
        certificate = "partner.crt"
        callback_url = "https://127.0.0.1:{callbacks}" """,
        *(
            f"""[gateways.gw{number}]
            certificate = "gw{number}.crt"
            evidence_certificate = "gw{number}.crt"
            [locations.{location_of(number)}]
            gateway = "gw{number}"
            cls_id = "wallbox"
            grid_operator = "{PARTNER}" """
            for number in range(count)
        ),
    ]
    (config := folder / "gwa.toml").write_text("\n".join(sections))
    return config


def simulate(folder: Path, count: int, port: int) -> None:
    async def run() -> None:
        gwa = load_identity(*files_of(folder, "gwa")).der
        async with asyncio.TaskGroup() as tasks:
            for name in (f"gw{number}" for number in range(count)):
                gateway = SimulatedGateway(name, load_identity(*files_of(folder, name)))
                tasks.create_task(gateway.dial(f"https://127.0.0.1:{port}/", gwa))
                await asyncio.sleep(0.005)

    asyncio.run(run())


def context(folder: Path, own: str, purpose: ssl.Purpose) -> ssl.SSLContext:
    made = ssl.create_default_context(purpose, cafile=folder / "gwa.crt")
    made.load_verify_locations(folder / "partner.crt")
    made.verify_mode = ssl.CERT_REQUIRED
    made.load_cert_chain(*files_of(folder, own))
    return made


def session(folder: Path, own: str) -> aiohttp.ClientSession:
    connector = aiohttp.TCPConnector(
        ssl=context(folder, own, ssl.Purpose.SERVER_AUTH), limit=AT_ONCE
    )
    return aiohttp.ClientSession(connector=connector, raise_for_status=True)


async def until(condition: Callable[[], Awaitable[bool]]) -> None:
    async with asyncio.timeout(180):
        while not await condition():
            await asyncio.sleep(0.5)


def cpu_s(pid: int) -> float:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / 100


def peak_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


async def measure(folder: Path, count: int, api: int, callbacks: int, pid: int) -> None:
    finals: asyncio.Queue[str] = asyncio.Queue()

    async def take_callback(request: web.BaseRequest) -> web.Response:
        if (name := request.path.split("/")[-2]) in ("positiveAntwort", "negativeAntwort"):
            finals.put_nowait(name)
        return web.Response(status=202)

    async def order(port: int, number: int) -> None:
        now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        command = json.dumps({"maximumPowerValue": "4.2", "executionTimeFrom": now})
        async with partner.post(
            f"https://127.0.0.1:{port}/[Post]/steuerbefehl/konfiguration/",
            params={"locationId": location_of(number), "commandControl": command},
            headers={"transactionId": str(uuid.uuid4()), "creationDateTime": now},
        ):
            pass

    async def witnessed(log_size: int) -> bool:
        try:
            async with administrator.get(f"https://127.0.0.1:{api}/gateways") as response:
                gateways = (await response.json())["gateways"]
        except aiohttp.ClientConnectorError:
            return False
        assert not any("alarm" in each for each in gateways)
        return all(each["dialled_in"] and each.get("log_size") == log_size for each in gateways)

    server = await asyncio.get_running_loop().create_server(
        web.Server(take_callback, access_log=None),
        *("127.0.0.1", callbacks),
        ssl=context(folder, "partner", ssl.Purpose.CLIENT_AUTH),
    )
    async with (
        server,
        session(folder, "partner") as partner,
        session(folder, "gwa") as administrator,
    ):
        await until(lambda: witnessed(1))
        start = time.perf_counter()
        await asyncio.gather(*(order(callbacks, number) for number in range(3 * count)))
        bare_s = time.perf_counter() - start

        start, cpu_before = time.perf_counter(), cpu_s(pid)
        await asyncio.gather(*(order(api, number) for number in range(count)))
        accepted_s = time.perf_counter() - start
        answers = [await asyncio.wait_for(finals.get(), 180) for _ in range(count)]
        answered_s, used_s = time.perf_counter() - start, cpu_s(pid) - cpu_before
        await until(lambda: witnessed(3))
        witnessed_s = time.perf_counter() - start
    for label, figure in [
        ("gateways dialled in", f"{count}"),
        ("positive final answers", f"{answers.count('positiveAntwort')}"),
        ("all orders accepted", f"{accepted_s:.2f} s"),
        ("all delivered and answered", f"{answered_s:.2f} s"),
        ("the service's CPU time until then", f"{used_s:.2f} s"),
        ("all receipts witnessed", f"{witnessed_s:.2f} s"),
        ("the service's peak memory", f"{peak_mb(pid):.0f} MB"),
        (f"peer: {3 * count} bare calls, aiohttp alone", f"{bare_s:.2f} s"),
    ]:
        print(f"{label:42}{figure:>10}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gateways", type=int, default=1000)
    count = parser.parse_args().gateways
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    api, dial_in, callbacks = spare_port(), spare_port(), spare_port()
    with tempfile.TemporaryDirectory() as name, Path(name, "log").open("w") as log:
        folder = Path(name)
        config = set_up(folder, count, api, dial_in, callbacks)
        gateways = multiprocessing.Process(target=simulate, args=(folder, count, dial_in))
        command = [sys.executable, "-m", "smgw", "gwa", "serve", str(config)]
        with subprocess.Popen(command, stderr=log) as service:
            try:
                while service.poll() is None and "ready" not in Path(log.name).read_text():
                    time.sleep(0.1)
                assert service.poll() is None, Path(log.name).read_text()
                gateways.start()
                asyncio.run(measure(folder, count, api, callbacks, service.pid))
            finally:
                service.terminate()
                if gateways.is_alive():
                    gateways.kill()


if __name__ == "__main__":
    main()
