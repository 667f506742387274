"""`smgw meter`: tools for the metrological network that need no gateway."""

import asyncio
import contextlib
import signal
from collections import Counter
from collections.abc import Awaitable, Callable
from typing import BinaryIO

import click

from lmn import info
from lmn.capture import read_capture
from lmn.emulator.info import emulate_info
from lmn.line import Line, LineLost, open_line
from lmn.telegram import Telegram
from profiles import strict_json
from profiles.meter_id import server_id_of


@click.group()
def meter() -> None:
    """Decode a meter's recording, or play a meter."""


def _table(telegram: Telegram) -> str:
    title = f"meter {telegram.meter_id or telegram.server_id.hex()}"
    if telegram.seconds_index is not None:
        title += f", seconds index {telegram.seconds_index}"
    rows = (f"  {v.obis:<22}{v.exact:>18f} {v.unit or ''}".rstrip() for v in telegram.values)
    return "\n".join([title, *rows])


@meter.command()
@click.argument("file", type=click.File("rb"))
@click.option("--json", "as_json", is_flag=True, help="Print one JSON line per telegram.")
def decode(file: BinaryIO, as_json: bool) -> None:
    """Print the telegrams in FILE: SML, binary or hex text. - is standard input."""
    good = 0
    damaged: Counter[str] = Counter()
    for found in read_capture(file.read()):
        if isinstance(found, Telegram):
            good += 1
            click.echo(strict_json.dumps(found.to_json()) if as_json else _table(found))
        else:
            damaged[found.cause] += 1
    if damaged:
        causes = "; ".join(f"{cause} ({count})" for cause, count in damaged.most_common())
        click.echo(f"{damaged.total()} damaged, {good} good: {causes}", err=True)
    if not good:
        raise click.ClickException(f"{file.name} holds no complete, good telegram with readings")


def _meter_id(_context: click.Context, _option: click.Parameter, meter_id: str) -> str:
    try:
        server_id_of(meter_id)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None
    return meter_id


@meter.command()
@click.option("--port", required=True, metavar="PATH", help="A serial port or a pty.")
@click.option("--interface", required=True, type=click.Choice(["info"], case_sensitive=False))
@click.option("--meter-id", required=True, callback=_meter_id, help="Such as 1EMH0010599732.")
@click.option(
    "--power-w",
    default=1000,
    show_default=True,
    type=click.IntRange(-(10**9), 10**9),
    help="Negative for export.",
)
def emulate(port: str, interface: str, meter_id: str, power_w: int) -> None:
    """Be a base meter on a serial line, until stopped."""
    try:
        asyncio.run(
            _serve(port, info.BAUD, lambda line: emulate_info(line, meter_id, lambda: power_w))
        )
    except LineLost as lost:
        raise click.ClickException(f"{port}: {lost}") from None


async def _serve(port: str, baud: int, play: Callable[[Line], Awaitable[None]]) -> None:
    with open_line(port, baud) as line, contextlib.suppress(asyncio.CancelledError):
        playing = asyncio.ensure_future(play(line))
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, playing.cancel)
        click.echo(f"emulating on {port}", err=True)
        await playing
