"""The commands that read a gateway: status, profiles, log and evidence."""

import asyncio
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from profiles.strict_json import JsonObject
from profiles.times import Micros
from smgw.cli.gwa.connection import Connection, connected
from smgw.cli.gwa.options import ID, TIME, F, time_text, together
from smgw.cli.gwa.output import cell, print_json, print_rows, print_table
from wan.gwa.client import Unreachable

_LONG_POLL_S = 50
_RETRY_S = 2
_SHOWN = (
    "profile_id",
    "revision",
    "power_w",
    "mean_power_w",
    "transaction_id",
    "meter_id",
    "user",
    "file",
    "reason",
)


def _filters(function: F) -> F:
    return together(
        click.option("--cls-id", type=ID, help="Only this device."),
        click.option("--market-id", type=ID, help="Only this NeLo or SR id."),
        click.option("--from", "start", type=TIME, help="From this time on."),
        click.option("--until", type=TIME, help="Before this time."),
        click.option("--after", type=click.IntRange(0), metavar="N", help="After this record."),
    )(function)


def _query(start: Micros | None, until: Micros | None, **others: Any) -> dict[str, Any]:
    return {"from": time_text(start), "until": time_text(until), **others}


@click.command()
@connected
async def status(connection: Connection) -> None:
    """Show the gateway's status."""
    answer = await connection.client.get("/v1/status")
    if connection.as_json:
        print_json(answer)
    else:
        print_rows(_status_rows(answer))


def _status_rows(status: JsonObject) -> Iterator[tuple[str, Any]]:
    for name, value in status.items():
        if isinstance(value, dict):
            yield from ((f"{name}.{part}", each) for part, each in value.items())
        elif name == "warnings" and isinstance(value, list):
            yield from (("warning", each) for each in value)
        else:
            yield name, len(value) if isinstance(value, list) else value


@click.command()
@click.option("--cls-id", type=ID, help="Only this device.")
@connected
async def profiles(connection: Connection, cls_id: str | None) -> None:
    """List the profiles that still matter."""
    items = await connection.client.listed("profiles", cls_id=cls_id)
    if connection.as_json:
        print_json({"profiles": items})
    else:
        print_table(
            items,
            "id",
            "revision",
            "cls_id",
            "use_case",
            "state",
            "valid_from",
            "valid_until",
            "market_partner_id",
        )


@click.command()
@_filters
@click.option("--follow", "-f", is_flag=True, help="Goes on with new records, also across outages.")
@connected
async def log(connection: Connection, follow: bool, **filters: Any) -> None:
    """Print the system log, oldest first. With --json, one record a line."""
    query, has_answered, is_away = _query(**filters), False, False
    if not connection.as_json:
        click.echo(
            _line({"number": "NUMBER", "time": "TIME", "event": "EVENT", "cls_id": "DEVICE"})
        )
    while True:
        try:
            wait_s = _LONG_POLL_S if follow and has_answered else None
            page = await connection.client.records(**query, wait_s=wait_s)
        except Unreachable as error:
            if not (follow and has_answered):
                raise
            if not is_away:
                click.echo(f"{cell(error)}; trying again", err=True)
            is_away = True
            await asyncio.sleep(_RETRY_S)
            continue
        has_answered, is_away = True, False
        for record in page:
            query["after"] = record.get("number")
            if connection.as_json:
                print_json(record)
            else:
                click.echo(_line(record))
        if not page:
            if not follow:
                return
            # A gateway that is stopping answers at once.
            await asyncio.sleep(0.1)


def _line(record: JsonObject) -> str:
    number, time, event, cls_id = (
        cell(record.get(name)) for name in ("number", "time", "event", "cls_id")
    )
    rest = " ".join(f"{name}={cell(record[name])}" for name in _SHOWN if name in record)
    return f"{number:>7}  {time:24}  {event:20}  {cls_id:12}  {rest}".rstrip()


@click.command()
@click.argument("out", type=click.Path(dir_okay=False, path_type=Path))
@_filters
@click.option(
    "--since-size",
    type=click.IntRange(1),
    metavar="N",
    help="An older file's tree size, for `smgw verify --since`.",
)
@connected
async def evidence(connection: Connection, out: Path, **filters: Any) -> None:
    """Fetch an evidence file, for `smgw verify`. OUT is replaced only by a whole one."""
    client = connection.client
    if not out.parent.is_dir():
        raise click.UsageError(f"There is no folder {out.parent}.")
    with tempfile.TemporaryDirectory(dir=out.parent) as folder:
        draft = Path(folder, out.name)
        with draft.open("wb") as file:
            async with client.open("GET", "/v1/evidence", _query(**filters)) as response:
                await client.check(response)
                async for chunk in response.content.iter_any():
                    file.write(chunk)
            file.flush()
            os.fsync(file.fileno())
        size = draft.stat().st_size
        draft.replace(out)
    connection.report({"file": str(out), "bytes": size}, f"Wrote {size} bytes to {out}.")


COMMANDS = [status, profiles, log, evidence]
