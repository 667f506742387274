"""`smgw plant`: a plant at the far end of an IEC 60870-5-101 line."""

import asyncio
import signal
import time
from pathlib import Path

import click

from han.links.iec101 import point_list
from han.links.iec101.asdu import as_shown
from han.links.iec101.plant import Plant
from han.links.iec101.port import Port
from han.links.iec101.simulator import SimulatedPlant
from profiles.refusal import Refusal
from profiles.schema.link_pb2 import Iec101Link

_ADDRESS = click.IntRange(0, 65535)


@click.group()
def plant() -> None:
    """Plants that take their limit over IEC 60870-5-101."""


@plant.command()
@click.option("--port", required=True, metavar="PATH", help="The serial line.")
@click.option("--point-list", "name", required=True, help="A shipped list's name, or a file.")
@click.option("--rated-power-w", type=click.IntRange(1, 2**32 - 1), default=1_000_000)
@click.option("--link-address", type=_ADDRESS, help="Instead of the list's.")
@click.option("--common-address", type=_ADDRESS, help="Instead of the list's.")
@click.option("--refuse", is_flag=True, help="Answer every command negatively.")
def emulate(
    port: str,
    name: str,
    rated_power_w: int,
    link_address: int | None,
    common_address: int | None,
    refuse: bool,
) -> None:
    """Answer as a plant would, and print each command that is carried out."""
    link = Iec101Link(link_address=link_address, common_address=common_address)
    names = point_list.shipped_names()
    try:
        is_shipped = name in names
        points = (
            point_list.shipped(name) if is_shipped else point_list.parse(Path(name).read_bytes())
        )
        emulated = Plant(points, link, rated_power_w)
    except OSError as error:
        cause = f"{error.strerror}; the shipped lists are {', '.join(names)}"
        raise click.ClickException(f"{name}: {cause}") from None
    except Refusal as refusal:
        raise click.ClickException(f"{name}: {refusal}") from None
    try:
        asyncio.run(_serve(port, emulated, refuse))
    except OSError as error:
        raise click.ClickException(f"{port}: {error}") from None


async def _serve(path: str, emulated: Plant, refuse: bool) -> None:
    simulator = SimulatedPlant(
        emulated, refuse=refuse, on_command=lambda name, v: click.echo(f"{name} {as_shown(v)}")
    )
    endings: asyncio.Queue[OSError | None] = asyncio.Queue()

    def received(data: bytes) -> None:
        if answer := simulator.receive(data, time.time_ns() // 1000):
            port.write(answer)

    port = Port(path, emulated.line, received, endings.put_nowait)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, endings.put_nowait, None)
    click.echo(f"Station {emulated.link_address} is listening on {path}", err=True)
    error = await endings.get()
    port.close()
    if error:
        raise error
