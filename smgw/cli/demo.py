import asyncio
import signal
import tempfile
from pathlib import Path

import click

from audit.errors import EvidenceError
from profiles.refusal import Refusal
from smgw.cli._options import FILE, plain_errors
from smgw.demo.run import run_demo
from smgw.demo.site import DemoError
from wan.gwa.client import Unreachable


@click.command()
@click.option("--once", is_flag=True, help="End once the evidence is verified.")
@click.option(
    "--dir",
    "home",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where its files go.  [default: a new temporary folder]",
)
@click.option("--meter", "capture", type=FILE, help="Replay this SML capture as the meter.")
@click.option(
    "--device", type=click.Choice(["native", "eebus"]), default="native", show_default=True
)
def demo(once: bool, home: Path | None, capture: Path | None, device: str) -> None:
    """Run the whole story on loopback: order, device, meter, verified evidence."""

    async def main() -> None:
        folder = home or Path(tempfile.mkdtemp(prefix="smgw-demo-"))
        story = asyncio.create_task(run_demo(folder.absolute(), capture, device, once, click.echo))
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, story.cancel)
        try:
            await story
        except asyncio.CancelledError:
            if once:
                raise click.Abort from None

    with plain_errors():
        try:
            asyncio.run(main())
        except (DemoError, EvidenceError, Refusal, Unreachable) as error:
            raise click.ClickException(str(error)) from None
