"""The commands that set a gateway up: its devices, users and meters."""

import hashlib
import sys
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any, BinaryIO

import click
from cryptography.hazmat.primitives.serialization import Encoding

from profiles import strict_json
from profiles.strict_json import JsonObject
from profiles.times import Micros, format_time
from smgw.cli._options import FILE
from smgw.cli.gwa.connection import Connection, connected
from smgw.cli.gwa.options import DURATION, ID, POWER, Parsed, now, one_of
from smgw.cli.gwa.output import print_json, print_rows, print_table
from smgw.key_files import read_certificates
from wan.gwa.client import given
from wan.gwa.convert.power import parse_power
from wan.gwa.convert.text import decode
from wan.gwa.minimum_power import PlantKind, minimum_power_w
from wan.gwa.ship_qr import read_qr

_KINDS = ", ".join(kind.value for kind in PlantKind)


def _plant(text: str) -> tuple[PlantKind, int]:
    name, _, power = text.partition("=")
    try:
        kind = PlantKind(name.strip().lower().replace("_", "-"))
    except ValueError:
        raise ValueError(f"is not such as heat-pump=9kW; the kinds are {_KINDS}") from None
    return kind, parse_power(power)


def _pem(path: Path | None) -> str | None:
    """Only the certificate leaves the machine, even if its file holds the key too."""
    return read_certificates(path)[0].public_bytes(Encoding.PEM).decode() if path else None


async def _put(
    connection: Connection, kind: str, name: str, body: JsonObject, note: str = ""
) -> None:
    answer = await connection.client.put(f"/v1/{kind}s/{name}", given(body))
    connection.report(answer, f"The {kind} {name} is set up.{note}")


def _collection(kind: str, *columns: str) -> click.Group:
    group = click.Group(kind, help=f"Add, list, show or remove {kind}s.")

    @group.command("list", help=f"List the {kind}s.")
    @connected
    async def list_all(connection: Connection) -> None:
        items = await connection.client.listed(f"{kind}s")
        if connection.as_json:
            print_json({f"{kind}s": items})
        else:
            print_table(items, *columns)

    @group.command(help=f"Show one {kind}.")
    @click.argument("name", type=ID)
    @connected
    async def show(connection: Connection, name: str) -> None:
        item = await connection.client.get(f"/v1/{kind}s/{name}")
        if connection.as_json:
            print_json(item)
        else:
            print_rows(item.items())

    @group.command(help=f"Remove a {kind}. Its records stay.")
    @click.argument("name", type=ID)
    @connected
    async def remove(connection: Connection, name: str) -> None:
        answer = await connection.client.call("DELETE", f"/v1/{kind}s/{name}")
        connection.report(answer, f"The {kind} {name} is removed.")

    return group


device = _collection(
    "device", "cls_id", "paired", "reachable", "last_seen", "min_power_w", "operator", "meter_id"
)
user = _collection("user", "name", "has_password", "fingerprint")
meter = _collection("meter", "meter_id", "interface", "port", "operator")


@device.command("add")
@click.argument("cls_id", type=ID)
@click.option("--certificate", type=FILE, help="The device's certificate.")
@click.option("--ski", metavar="HEX", help="Its key's identifier.")
@click.option("--fingerprint", metavar="HEX", help="Its certificate's SHA-256.")
@click.option(
    "--qr", metavar="TEXT", help="The text of its QR code, SHIP;SKI:…; or - for standard input."
)
@click.option(
    "--pair-for", type=DURATION, help="Pins the first certificate of that name in this time."
)
@click.option(
    "--link", type=click.File("rb"), help="A JSON file with an EEBUS, relay or IEC 101 link."
)
@click.option("--eebus", is_flag=True, help="With --qr or --ski: the device speaks EEBUS.")
@click.option("--address", metavar="HOST:PORT", help="With --eebus, where mDNS does not find it.")
@click.option("--operator", type=ID, help="The user whose device it is.")
@click.option("--meter-id", type=ID, help="The meter that measures it.")
@click.option("--rated-power", "rated_power_w", type=POWER, help="Such as 11kW.")
@click.option("--min-power", "min_power_w", type=POWER, help="No consumption limit goes below it.")
@click.option(
    "--controls",
    type=Parsed("kind=power", _plant),
    multiple=True,
    help=f"Each plant behind it, to compute the § 14a minimum power: {_KINDS}.",
)
@click.option(
    "--heartbeat-timeout-s", type=int, metavar="N", help="Silence until it counts as unreachable."
)
@click.option("--confirm-within-s", type=int, metavar="N", help="Time until an answer is overdue.")
@connected
async def add_device(
    connection: Connection,
    cls_id: str,
    certificate: Path | None,
    qr: str | None,
    pair_for: Micros | None,
    link: BinaryIO | None,
    eebus: bool,
    address: str | None,
    controls: tuple[tuple[PlantKind, int], ...],
    **body: Any,
) -> None:
    """Add a device, or replace its settings."""
    ways = (certificate, body["ski"], body["fingerprint"], qr, pair_for, link)
    if sum(way is not None for way in ways) != 1:
        raise click.UsageError(
            "Give one of --certificate, --ski, --fingerprint, --qr, --pair-for and --link."
        )
    if qr is not None:
        code = read_qr(decode(sys.stdin.buffer.read(8192)) if qr == "-" else qr)
        body |= {"ski": code.ski, "rated_power_w": body["rated_power_w"] or code.rated_power_w}
    if (eebus and not body["ski"]) or (address and not eebus):
        raise click.UsageError("--address needs --eebus, which needs --qr or --ski.")
    if eebus:
        body["link"] = {"eebus": given({"ski": body.pop("ski"), "address": address})}
    if link:
        body["link"] = strict_json.loads(link.read(2**20))
    body["certificate_pem"] = _pem(certificate)
    body["pairing_until"] = format_time(now() + pair_for) if pair_for else None
    note = ""
    if controls:
        if body["min_power_w"] is not None:
            raise click.UsageError("Give --min-power or --controls, not both.")
        body["min_power_w"] = minimum_w = minimum_power_w(controls)
        note = (
            f" Its minimum power is {minimum_w} W."
            if minimum_w
            else " § 14a covers none of its plants."
        )
    await _put(connection, "device", cls_id, body, note)


@device.command()
@click.argument("cls_id", type=ID)
@click.argument("file", type=FILE)
@click.option("--name", type=ID, help="What the device calls it.  [default: the file's name]")
@connected
async def upload(connection: Connection, cls_id: str, file: Path, name: str | None) -> None:
    """Provide a file for a device, such as its configuration or firmware."""
    name = name or ID.convert(file.name, None, None)
    with file.open("rb") as content:
        digest = hashlib.file_digest(content, "sha256").hexdigest()
        content.seek(0)

        async def chunks() -> AsyncIterator[bytes]:
            while chunk := content.read(64 * 1024):
                yield chunk

        path, kind = f"/v1/devices/{cls_id}/files/{name}", "application/octet-stream"
        answer = await connection.client.call("PUT", path, {"sha256": digest}, chunks(), kind)
    connection.report(answer, f"The gateway has {name} for {cls_id}, with the SHA-256 {digest}.")


@user.command("add")
@click.argument("name", type=ID)
@click.option("--password-stdin", is_flag=True, help="Reads the password from standard input.")
@click.option("--certificate", type=FILE, help="A client certificate to log in with.")
@connected
async def add_user(
    connection: Connection, name: str, password_stdin: bool, certificate: Path | None
) -> None:
    """Add a user, or replace the login. Without an option it asks for a password."""
    password = None
    if password_stdin:
        password = sys.stdin.readline().removeprefix("\ufeff").rstrip("\r\n")
    elif not certificate:
        password = click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    await _put(
        connection, "user", name, {"password": password, "certificate_pem": _pem(certificate)}
    )


@meter.command("add")
@click.argument(
    "meter_id", type=Parsed("id", lambda text: ID.convert(text.replace(" ", ""), None, None))
)
@click.option("--interface", type=one_of("INFO", "LMN", "WMBUS"), required=True)
@click.option("--port", type=ID, required=True, help="A serial port's name at the gateway.")
@click.option(
    "--meter-key",
    metavar="HEX",
    envvar="SMGW_GWA_METER_KEY",
    show_envvar=True,
    help="The LMN or wM-Bus key.",
)
@click.option("--operator", type=ID, help="The user whose meter it is.")
@click.option("--transformer-ratio", type=int, metavar="N")
@click.option(
    "--netting", is_flag=True, default=None, help="Its register may run backwards by design."
)
@connected
async def add_meter(
    connection: Connection, meter_id: str, meter_key: str | None, **body: Any
) -> None:
    """Add a meter by the id printed on it, or replace its settings."""
    await _put(connection, "meter", meter_id, body | {"key": meter_key})


COMMANDS = [device, user, meter]
