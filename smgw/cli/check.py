import sqlite3
from contextlib import closing
from pathlib import Path

import click

from smgw.cli._options import folder_argument, plain_errors
from smgw.config import load_config
from smgw.folder import Folder
from smgw.keys import load_keys
from smgw.store.database import Damaged, connect
from smgw.store.integrity import check_database


@click.command()
@folder_argument
def check(directory: Path) -> None:
    """Check configuration, keys and the whole log. The gateway may be running."""
    with plain_errors():
        config = load_config(Folder(directory))
        keys = load_keys(config)
        try:
            with closing(connect(config.folder.database, read_only=True)) as db:
                checkpoint = check_database(db, keys.secret, keys.evidence_certificates)
        except sqlite3.Error as error:
            raise Damaged(f"{config.folder.database}: {error}") from None
        config.check_gateway_id(checkpoint.gateway_id)
    click.echo(f"Configuration and keys are sound; all {checkpoint.size} records are as signed.")
