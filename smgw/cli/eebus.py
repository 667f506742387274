"""`smgw eebus`: pairing with EEBUS devices, and a simulated one."""

import asyncio
import contextlib
import json
import signal
from collections.abc import Sequence
from pathlib import Path

import click
import segno

from han.links.eebus.net.mdns import Mdns, Sighting, networks_of
from han.links.eebus.net.partner import parse_address
from han.links.eebus.usecases.plant import Plant
from profiles.mapping import from_json
from profiles.refusal import Refusal
from profiles.schema.eebus_pb2 import EebusLink
from smgw.cli._options import folder_argument, plain_errors
from smgw.config import load_config
from smgw.eebus_node import simulated_system
from smgw.features.eebus import identity_document, node_info
from smgw.folder import Folder
from smgw.keys import load_keys
from smgw.tls.certificates import Identity, load_identity, make_identity, save_identity

_WATTS = click.IntRange(0, 2**32 - 1)


@click.group()
def eebus() -> None:
    """Heat pumps, wallboxes and inverters that take their limit over EEBUS."""


@eebus.command()
@folder_argument
@click.option("--json", "as_json", is_flag=True, help="One JSON object, and no picture.")
@click.option(
    "--qr",
    "picture",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also save the QR code, as .png, .svg or .pdf.",
)
def show(directory: Path, as_json: bool, picture: Path | None) -> None:
    """Print the gateway's SKI and QR code, which a device must be given to trust it."""
    if picture and picture.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise click.BadParameter("must end in .png, .svg or .pdf", param_hint="--qr")
    with plain_errors():
        info = node_info(load_keys(load_config(Folder(directory))))
        code = segno.make(info.qr_text, error="m")
        if picture:
            code.save(str(picture), scale=6)
    if as_json:
        click.echo(json.dumps(identity_document(info)))
        return
    click.echo(f"SKI      {info.ski.hex()}\nSHIP id  {info.ship_id}\nQR text  {info.qr_text}")
    code.terminal(compact=True)


@eebus.command()
@folder_argument
@click.option("--seconds", type=click.FloatRange(0, 3600), default=5, help="How long to listen.")
def discover(directory: Path, seconds: float) -> None:
    """List the EEBUS devices that announce themselves on the gateway's HAN.

    Anyone can announce any SKI: compare it with the one on the device itself.
    """
    with plain_errors():
        config = load_config(Folder(directory))
        own_ski = node_info(load_keys(config)).ski
        sightings = asyncio.run(_listen(config.han.addresses, seconds))
    devices = sorted((each for each in sightings if each.ski != own_ski), key=str)
    for device in devices:
        click.echo(f"{device.ski.hex()}  {' '.join(device.urls) or '-'}  {device.label}")
    if not devices:
        raise click.ClickException(f"no EEBUS device answered on {', '.join(config.han.addresses)}")


async def _listen(hosts: Sequence[str], seconds: float) -> set[Sighting]:
    async with contextlib.AsyncExitStack() as stack:
        browsers = []
        for network in await networks_of(hosts):
            browsers.append(await Mdns.open(network, lambda _: None))
            stack.push_async_callback(browsers[-1].close)
        await asyncio.sleep(seconds)
        return {each for browser in browsers for each in browser.sightings.values()}


def _ski(_context: click.Context, _parameter: click.Parameter, text: str) -> bytes:
    try:
        return from_json(EebusLink, {"ski": text}).ski
    except Refusal:
        raise click.BadParameter("must be 40 hex digits") from None


def _url(_context: click.Context, _parameter: click.Parameter, text: str | None) -> str | None:
    try:
        return None if text is None else parse_address(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


@eebus.command()
@folder_argument
@click.option("--trust", required=True, metavar="SKI", callback=_ski, help="The gateway's SKI.")
@click.option("--host", default="127.0.0.1", help="Where to listen and announce.")
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="Default: a free one.")
@click.option("--dial", metavar="HOST:PORT", callback=_url, help="The gateway, without mDNS.")
@click.option("--nominal-w", type=_WATTS, default=11_000, help="What it draws when unlimited.")
@click.option("--refuse", is_flag=True, help="Reject every active limit.")
def simulate(
    directory: Path,
    trust: bytes,
    host: str,
    port: int,
    dial: str | None,
    nominal_w: int,
    refuse: bool,
) -> None:
    """Run a simulated heat pump, and print each change of its state. DIR keeps its key."""

    async def serve(identity: Identity) -> None:
        loop, stopped = asyncio.get_running_loop(), asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, stopped.set)
        plant = Plant(loop, nominal_w)
        plant.refusal = "told to refuse" if refuse else ""
        async with simulated_system(
            trust,
            identity=identity,
            plant=plant,
            hosts=[host],
            port=port,
            mdns=True,
            guard_url=dial,
        ) as simulator:
            click.echo(f"SKI {simulator.node.info.ski.hex()} on port {simulator.node.port}")
            _print_changes(plant)
            await stopped.wait()

    with plain_errors():
        asyncio.run(serve(_kept_identity(directory)))


def _kept_identity(directory: Path) -> Identity:
    paths = directory / "simulator.crt", directory / "simulator.key"
    if not paths[0].exists():
        directory.mkdir(parents=True, exist_ok=True)
        save_identity(make_identity("smgw EEBUS simulator"), *paths)
    try:
        return load_identity(*paths)
    except ValueError as error:
        raise click.ClickException(str(error)) from None


def _print_changes(plant: Plant) -> None:
    shown: dict[str, str] = {}

    def changed() -> None:
        for kind, machine in plant.machines.items():
            bound = "" if machine.bound_w is None else f" at {machine.bound_w} W"
            if shown.get(kind.short) != (line := f"{kind.noun.lower()}: {machine.state}{bound}"):
                shown[kind.short] = line
                click.echo(line)

    plant.observers.append(changed)
    changed()
