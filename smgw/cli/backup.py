from pathlib import Path

import click

from smgw.backup import back_up
from smgw.cli._options import folder_argument, plain_errors
from smgw.folder import Folder


@click.command()
@folder_argument
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def backup(directory: Path, file: Path) -> None:
    """Copy a gateway, running or not, into one file. That file holds its private keys."""
    with plain_errors():
        checkpoint = back_up(Folder(directory), file)
    click.echo(f"{file} holds gateway {checkpoint.gateway_id} with {checkpoint.size} records.")
