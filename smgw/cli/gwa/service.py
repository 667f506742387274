"""`smgw gwa serve`, and the commands that ask a running one about its gateways."""

import asyncio
import gc
import logging
import resource
import signal
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from pathlib import Path

import click

from profiles.times import Micros
from smgw.cli._options import FILE
from smgw.cli.gwa.configuration import load_settings
from smgw.cli.gwa.connection import Connection, connected, context_trusting, identity_in
from smgw.cli.gwa.options import ID, now
from smgw.cli.gwa.output import Exit, Failure, failures, print_json, print_table
from smgw.tls.context import server_context
from smgw.tls.listener import TlsListener
from wan.gwa.service.assembly import running
from wan.gwa.service.settings import Settings
from wan.gwa.service.sqlite_state import SqliteState

_log = logging.getLogger(__name__)

_API_CONNECTIONS = 1024
_MOST_OPEN_FILES = 2**20


@asynccontextmanager
async def serving(settings: Settings, clock: Callable[[], Micros] = now) -> AsyncIterator[None]:
    identity = identity_in(settings.certificate, settings.key)
    async with AsyncExitStack() as stack:
        state = SqliteState(settings.database)
        stack.push_async_callback(state.close)
        trusting = partial(context_trusting, identity)
        api, dial_in = await stack.enter_async_context(
            running(settings, state, identity.certificate, identity.key, trusting, clock)
        )
        for entrance, address, most in (
            (api, settings.api, _API_CONNECTIONS),
            # A gateway holds two lines while it renews one.
            (dial_in, settings.dial_in, 2 * len(settings.gateways) + 64),
        ):
            if address:
                context = server_context([identity], admit=entrance.admit)
                listener = TlsListener(context, entrance.accept, max_connections=most)
                stack.push_async_callback(listener.close)
                await listener.start(address[:1], address[1])
        yield


async def _serve_until_stopped(settings: Settings) -> None:
    stop = asyncio.Event()
    for number in signal.SIGTERM, signal.SIGINT:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with serving(settings):
        _log.info(
            "ready on %s port %d, with %d gateways and %d locations",
            *(*settings.api, len(settings.gateways), len(settings.locations)),
        )
        await stop.wait()


@click.command()
@click.argument("config", type=FILE, envvar="SMGW_GWA_CONFIG")
def serve(config: Path) -> None:
    """Serve the market's control API, take gateways' calls, and witness their logs."""
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    most = _MOST_OPEN_FILES if hard == resource.RLIM_INFINITY else hard
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, most), hard))
    # With a fleet in memory, the default has the collector sweep it again and again in a burst.
    gc.set_threshold(50_000)
    with failures():
        settings = load_settings(config)
        for warning in settings.warnings:
            _log.warning("%s", warning)
        asyncio.run(_serve_until_stopped(settings))


@click.command()
@click.option(
    "--accept", type=ID, metavar="GATEWAY", help="Ends its alarm: its log counts as it is now."
)
@partial(connected, to_service=True)
async def gateways(connection: Connection, accept: str | None) -> None:
    """List a running service's gateways and what it has witnessed. Exits 6 on an alarm."""
    if accept:
        await connection.client.call("DELETE", f"/gateways/{accept}/alarm")
    answer = await connection.client.get("/gateways")
    items = answer["gateways"]
    if connection.as_json:
        print_json(answer)
    else:
        rows = [item | {"alarm": item.get("alarm", {}).get("cause")} for item in items]
        print_table(rows, "gateway_id", "dialled_in", "url", "log_size", "witnessed_at", "alarm")
    if alarmed := [item["gateway_id"] for item in items if "alarm" in item]:
        raise Failure(f"an alarm stands for {', '.join(alarmed)}", Exit.ALARM)


COMMANDS = [serve, gateways]
