from pathlib import Path

import click

from smgw import backup
from smgw.cli._options import FILE, folder_argument, plain_errors


@click.command()
@click.argument("file", type=FILE)
@folder_argument
def restore(file: Path, directory: Path) -> None:
    """Make a gateway folder from a backup. The log will say that this happened."""
    with plain_errors():
        checkpoint = backup.restore(file, directory)
    click.echo(f"Restored gateway {checkpoint.gateway_id} with {checkpoint.size} records.")
    click.echo("Whoever holds a later receipt will see the rollback. Send later commands again.")
