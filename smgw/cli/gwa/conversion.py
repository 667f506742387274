"""`smgw gwa convert`, and the reading of files that `push` shares with it."""

import json
from typing import Any, BinaryIO

import click

from profiles import mapping
from profiles.refusal import Refusal
from profiles.schema.profile_pb2 import Profile
from profiles.schema.tariff_pb2 import Tariff
from profiles.times import format_time
from smgw.cli.gwa.options import ID, F, now, one_of, profile_options, profile_with, together
from smgw.cli.gwa.output import Failure, failures
from wan.gwa.convert import daily, files


def file_options(function: F) -> F:
    return together(
        click.argument("file", type=click.File("rb")),
        click.option("--cls-id", type=ID, help="The device."),
        click.option(
            "--rated-power-w",
            type=click.IntRange(1, 2**32 - 1),
            metavar="N",
            help="The watts that are 100 %.",
        ),
        click.option(
            "--use-case",
            type=one_of("POWER_CURVE", "AD_HOC_LIMIT", "SWITCHING_SCHEDULE"),
            help="[default for CSV: power_curve]",
        ),
        profile_options,
        click.option("--definition", metavar="CODE", help="One of several in a UTILTS file."),
        click.option(
            "--horizon-days",
            type=click.IntRange(daily.SHORTEST_HORIZON_DAYS, 3660),
            default=daily.HORIZON_DAYS,
            show_default=True,
            help="How far ahead a daily definition without end is laid out.",
        ),
        click.option("--meter-id", type=ID, help="The meter that counting times are for."),
    )(function)


def name_of(file: BinaryIO) -> str:
    return str(getattr(file, "name", "stdin")).strip("<>")


def read_file(
    file: BinaryIO,
    rated_power_w: int | None,
    definition: str | None,
    horizon_days: int,
    meter_id: str | None,
    **fields: Any,
) -> Profile | Tariff:
    choices = files.Choices(
        profile_with(**fields), rated_power_w, definition, horizon_days, meter_id
    )
    try:
        meaning = files.convert(file.read(files.MOST_BYTES + 1), choices, now())
    except Refusal as refusal:
        hint = "; name the device with --cls-id" if str(refusal) == "cls_id: is required" else ""
        raise Failure(f"{name_of(file)}: {refusal}{hint}") from None
    if isinstance(meaning, Profile) and daily.RENEWED_FOR_DAYS in meaning.extra:
        click.echo(
            f"The definition has no end. It is laid out until {format_time(meaning.valid_until)};"
            " `smgw gwa serve` renews it.",
            err=True,
        )
    return meaning


@click.command()
@file_options
def convert(**options: Any) -> None:
    """Print the profile or tariff that a CSV or UTILTS file means."""
    with failures():
        meaning = read_file(**options)
    if isinstance(meaning, Tariff) and not meaning.meter_id:
        click.echo("These are counting times. A gateway needs --meter-id with them.", err=True)
    click.echo(json.dumps(mapping.to_json(meaning), indent=2))


COMMANDS = [convert]
