"""The commands that control a device: limit, release, probe, push and withdraw."""

import asyncio
import contextlib
import hashlib
import re
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from profiles import mapping
from profiles.schema.profile_pb2 import AD_HOC_LIMIT, CONSUMPTION, PROBE, Point, Profile
from profiles.schema.tariff_pb2 import Tariff
from profiles.strict_json import JsonObject
from profiles.times import SECOND, Micros, format_time, to_datetime
from smgw.cli.gwa.connection import Connection, connected
from smgw.cli.gwa.conversion import file_options, name_of, read_file
from smgw.cli.gwa.options import (
    DURATION,
    ID,
    POWER,
    TIME,
    F,
    now,
    profile_options,
    profile_with,
    scope_options,
    together,
)
from smgw.cli.gwa.output import Exit, Failure, print_json
from wan.gwa.client import Unreachable
from wan.gwa.commands import Commander, Sent
from wan.gwa.outcome import Outcome, Tracker

_LONG_POLL_S = 25
_LIMIT_WORDS = re.compile(r"(?:^|\s)(for|from|until)\s", re.IGNORECASE)


def _waiting(function: F) -> F:
    return together(
        click.option("--wait", is_flag=True, help="Waits for the device's answer."),
        _timeout,
    )(function)


def _timeout(function: F) -> F:
    return click.option(
        "--timeout", type=DURATION, default="90s", show_default=True, help="How long to wait."
    )(function)


def _new_id(kind: str) -> str:
    return f"{kind}-{to_datetime(now()):%Y%m%dT%H%M%SZ}-{secrets.token_hex(3)}"


@click.command()
@click.argument("cls_id", type=ID)
@click.argument("words", nargs=-1, required=True, metavar="POWER [from TIME] [for DURATION]")
@click.option("--from", "start", type=TIME, help="When it begins.  [default: now]")
@click.option(
    "--for", "duration", type=DURATION, help="How long it lasts.  [default: until released]"
)
@profile_options
@_waiting
@connected
async def limit(
    connection: Connection,
    words: tuple[str, ...],
    start: Micros | None,
    duration: Micros | None,
    wait: bool,
    timeout: Micros,
    **fields: Any,
) -> None:
    """Limit a device, as in: limit wallbox-1 4.2kW for 2h.

    A time without an offset is German local time.
    """
    power, *rest = _LIMIT_WORDS.split(" ".join(words))
    given = {"from": start, "for": duration, "until": fields.pop("valid_until")}
    for word, text in zip(map(str.lower, rest[::2]), rest[1::2], strict=True):
        if given[word] is not None:
            raise click.UsageError(f"'{word}' is given twice.")
        given[word] = (DURATION if word == "for" else TIME).convert(text, None, None)
    if given["for"] and given["until"]:
        raise click.UsageError("Give a duration or an end, not both.")
    start = given["from"] or now() // SECOND * SECOND
    end = start + given["for"] if given["for"] else given["until"]
    if end and end <= now():
        raise click.UsageError(f"Its end, {format_time(end)}, lies in the past.")
    point = Point(at=start, power_w=POWER.convert(power, None, None))
    profile = Profile(
        use_case=AD_HOC_LIMIT, direction=CONSUMPTION, valid_from=start, points=[point]
    )
    profile.MergeFrom(profile_with(valid_until=end, **fields))
    await _put(connection, profile, _new_id("limit"), timeout if wait else None)


@click.command()
@click.argument("cls_id", type=ID)
@click.option("--at", type=TIME, help="When.  [default: now]")
@scope_options
@_waiting
@connected
async def release(
    connection: Connection, at: Micros | None, wait: bool, timeout: Micros, **fields: Any
) -> None:
    """End a device's ad-hoc limits.

    Those of a market partner end only with --partner. Curves and schedules stay; see withdraw.
    """
    scope = Profile(direction=CONSUMPTION)
    scope.MergeFrom(profile_with(**fields))
    commander = await connection.commander()
    await connection.client.get(f"/v1/devices/{scope.cls_id}")
    endings, commands = await commander.release(scope, at or now())
    sent = [await commander.send(command) for command in commands]
    ended = [each for each in sent if each.profile_id in {ending.id for ending in endings}]
    answer: JsonObject = {"released": list(map(_as_json, ended))}
    if not connection.as_json:
        names = ", ".join(each.profile_id for each in ended)
        click.echo(f"Released {names}." if ended else "There is no such ad-hoc limit to release.")
    await _conclude(connection, answer, scope.cls_id, ended, timeout if wait and ended else None)


@click.command()
@click.argument("cls_id", type=ID)
@_timeout
@connected
async def probe(connection: Connection, cls_id: str, timeout: Micros) -> None:
    """Test the way to a device and back, without touching a limit."""
    await _put(connection, Profile(cls_id=cls_id, use_case=PROBE), _new_id("probe"), timeout)


@click.command()
@file_options
@_waiting
@connected
async def push(connection: Connection, wait: bool, timeout: Micros, **options: Any) -> None:
    """Send a CSV, UTILTS or JSON file as a profile, or counting times as a tariff.

    Without --id, the id follows from the device and the file's name, so that a changed file
    becomes the next revision and an unchanged one changes nothing.
    """
    meaning = read_file(**options)
    stem = Path(name_of(options["file"])).stem
    if isinstance(meaning, Tariff):
        await _put_tariff(connection, meaning, options["cls_id"], options["id"], stem)
    else:
        await _put(
            connection,
            meaning,
            _id_from(meaning.cls_id, meaning.plant, stem, options["definition"]),
            timeout if wait else None,
        )


@click.command()
@click.argument("profile_id", type=ID)
@_waiting
@connected
async def withdraw(connection: Connection, profile_id: str, wait: bool, timeout: Micros) -> None:
    """Withdraw a profile from now on."""
    commander = await connection.commander()
    command, cls_id = await commander.withdrawal(profile_id)
    await _send(connection, commander, command, cls_id, timeout if wait else None)


def _id_from(*parts: str | None) -> str:
    """Names that differ give ids that differ, even where they do not fit into one."""
    name = "-".join(filter(None, parts))
    if mapping.ID_PATTERN.fullmatch(name):
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()
    return f"{re.sub(r'[^A-Za-z0-9._-]+', '_', name)[:55]}-{digest[:8]}"


async def _put_tariff(
    connection: Connection, tariff: Tariff, cls_id: str | None, tariff_id: str | None, stem: str
) -> None:
    if cls_id and not tariff.meter_id:
        device = await connection.client.get(f"/v1/devices/{cls_id}")
        tariff.meter_id = str(device.get("meter_id", ""))
    if not tariff.meter_id:
        raise Failure("counting times need --meter-id, or the --cls-id of a device with a meter")
    tariff_id = tariff_id or _id_from(tariff.meter_id, stem)
    answer = await connection.client.put(f"/v1/tariffs/{tariff_id}", mapping.to_json(tariff))
    connection.report(answer, f"Tariff {tariff_id} is set for meter {tariff.meter_id}.")


async def _put(
    connection: Connection, profile: Profile, default_id: str, timeout: Micros | None
) -> None:
    commander = await connection.commander()
    profile.id = profile.id or await commander.usable_id(default_id)
    command = await commander.stamp_revision(profile)
    await _send(connection, commander, command, profile.cls_id, timeout)


async def _send(
    connection: Connection,
    commander: Commander,
    command: Profile,
    cls_id: str,
    timeout: Micros | None,
) -> None:
    sent = await commander.send(command)
    if not connection.as_json:
        what = "is withdrawn" if command.withdrawn else f"is at revision {sent.revision}"
        click.echo(f"Profile {sent.profile_id} {what} (record {sent.number}).")
    await _conclude(connection, _as_json(sent), cls_id, [sent], timeout)


def _as_json(sent: Sent) -> JsonObject:
    return {"id": sent.profile_id, "revision": sent.revision, "receipt": sent.receipt}


async def _conclude(
    connection: Connection,
    answer: JsonObject,
    cls_id: str,
    sent: Sequence[Sent],
    timeout: Micros | None,
) -> None:
    """With a timeout, waits for the device and exits by its answer."""
    if timeout is None:
        if connection.as_json:
            print_json(answer)
        return
    tracker = Tracker(connection.client, cls_id, sent)
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(timeout / SECOND):
            while tracker.outcome is None:
                with contextlib.suppress(Unreachable):
                    if await tracker.read(_LONG_POLL_S):
                        continue
                await asyncio.sleep(1)
    outcome, record = tracker.outcome or Outcome.OVERDUE, tracker.decided_by
    answer |= {"outcome": outcome.name, "record": mapping.to_json(record) or None}
    if outcome is Outcome.CONFIRMED:
        trip = f" after {record.round_trip_ms} ms" if record.HasField("round_trip_ms") else ""
        connection.report(answer, f"{cls_id} confirmed{trip} (record {record.number}).")
        return
    if connection.as_json:
        print_json(answer)
    code = Exit.DEVICE_REFUSED if outcome is Outcome.REFUSED else Exit.UNCONFIRMED
    raise Failure(
        f"{cls_id}: {outcome.value}" + (f": {record.reason}" if record.reason else ""), code
    )


COMMANDS = [limit, release, probe, push, withdraw]
