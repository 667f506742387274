import socket
from pathlib import Path

import click

from profiles.mapping import ID_PATTERN
from smgw.cli._options import FILE, folder_argument, plain_errors
from smgw.config import is_host
from smgw.keys import read_gwa_certificate
from smgw.new_folder import HAN_PORT, MQTT_PORT, WAN_PORT, Blueprint, create_folder
from smgw.security_module import Token
from wan.address import check_url

_PORT = click.IntRange(0, 65535)


def _serial_ports(assignments: tuple[str, ...]) -> dict[str, str]:
    ports: dict[str, str] = {}
    for assignment in assignments:
        name, _, path = assignment.partition("=")
        if not path or not ID_PATTERN.fullmatch(name):
            raise click.BadParameter(f"{assignment!r} is not NAME=PATH", param_hint="--serial")
        if name in ports:
            raise click.BadParameter(f"{name} is given twice", param_hint="--serial")
        # Not resolved: a link such as /dev/serial/by-id/… outlives the device behind it.
        ports[name] = str(Path(path).absolute())
    return ports


def _address_for(host: str) -> str:
    if not is_host(host):
        raise click.BadParameter("is neither an IP address nor a host name", param_hint="--host")
    try:
        socket.getaddrinfo(host, None)
    except OSError:
        click.echo(f"{host} has no address here; smgw.toml says 127.0.0.1 for now.", err=True)
        return "127.0.0.1"
    return host


def _url(text: str) -> str:
    try:
        return check_url(text)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--gwa-url") from None


def _token(module: Path, label: str, pin_file: Path) -> Token:
    return Token(module.absolute(), label, pin_file.absolute())


@click.command()
@folder_argument
@click.option("--gwa-cert", type=FILE, required=True, help="The only certificate for the WAN.")
@click.option("--host", default="127.0.0.1", show_default=True, help="Where clients find it.")
@click.option("--gwa-url", metavar="URL", help="Where the gateway dials the GWA.")
@click.option("--wan-port", type=_PORT, help=f"[default: {WAN_PORT}; none with --gwa-url]")
@click.option("--han-port", type=_PORT, default=HAN_PORT, show_default=True)
@click.option("--mqtt-port", type=_PORT, default=MQTT_PORT, show_default=True)
@click.option("--serial", multiple=True, metavar="NAME=PATH", help="A serial port; repeatable.")
@click.option(
    "--security-module",
    type=(FILE, str, FILE),
    metavar="MODULE TOKEN PIN_FILE",
    help="Make the evidence key in this PKCS#11 token.",
)
def init(
    directory: Path,
    gwa_cert: Path,
    host: str,
    gwa_url: str | None,
    wan_port: int | None,
    han_port: int,
    mqtt_port: int,
    serial: tuple[str, ...],
    security_module: tuple[Path, str, Path] | None,
) -> None:
    """Make a gateway folder: configuration, keys and an empty log."""
    with plain_errors():
        plan = Blueprint(
            read_gwa_certificate(gwa_cert),
            host,
            _address_for(host),
            WAN_PORT if wan_port is None and gwa_url is None else wan_port,
            han_port,
            mqtt_port,
            _serial_ports(serial),
            gwa_url=None if gwa_url is None else _url(gwa_url),
            token=_token(*security_module) if security_module else None,
        )
        config = create_folder(directory, plan)
    public = config.folder.public
    click.echo(f"Made gateway {config.gateway_id}. Start it with: smgw run {directory}")
    click.echo(
        f"Clients trust {public / 'tls.pem'}; evidence checks against {public / 'evidence.crt'}."
    )
