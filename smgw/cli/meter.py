"""`smgw meter`: tools for the metrological network that need no gateway."""

import asyncio
import contextlib
import signal
from collections import Counter
from collections.abc import Awaitable, Callable
from typing import BinaryIO, TypeVar

import click
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from lmn import info
from lmn.capture import read_capture
from lmn.emulator.faults import Fault, Injection
from lmn.emulator.info import emulate_info
from lmn.emulator.lmn import emulate_lmn
from lmn.emulator.meter import EmulatedMeter
from lmn.emulator.parameters import Variant
from lmn.hdlc import bus
from lmn.hex_text import hex_digits
from lmn.line import Line, LineLost, open_line
from lmn.telegram import Telegram
from profiles import strict_json
from profiles.meter_id import server_id_of

T = TypeVar("T")


def _key(text: str) -> bytes:
    digits = hex_digits(text)
    if digits is None or len(digits) != 32:
        raise click.BadParameter("a key is 32 hex digits")
    return bytes.fromhex(digits)


def _meter_id(text: str) -> str:
    try:
        server_id_of(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None
    return text


@click.group()
def meter() -> None:
    """Decode a meter's recording, or play a meter."""


def _table(telegram: Telegram) -> str:
    title = f"meter {telegram.meter_id or telegram.server_id.hex()}"
    if telegram.seconds_index is not None:
        title += f", seconds index {telegram.seconds_index}"
    rows = (f"  {v.obis:<22}{v.exact:>18f} {v.unit or ''}".rstrip() for v in telegram.values)
    return "\n".join([title, *rows])


@meter.command()
@click.argument("file", type=click.File("rb"))
@click.option("--json", "as_json", is_flag=True, help="Print one JSON line per telegram.")
@click.option("--key", type=_key, metavar="HEX", help="The AES key of a wM-Bus meter.")
def decode(file: BinaryIO, as_json: bool, key: bytes | None) -> None:
    """Print the telegrams in FILE: SML or wM-Bus, binary or hex text. - is standard input."""
    good = 0
    damaged: Counter[str] = Counter()
    for found in read_capture(file.read(), key):
        if isinstance(found, Telegram):
            good += 1
            click.echo(strict_json.dumps(found.to_json()) if as_json else _table(found))
        else:
            damaged[found.cause] += 1
    if damaged:
        causes = "; ".join(f"{cause} ({count})" for cause, count in damaged.most_common())
        click.echo(f"{damaged.total()} damaged, {good} good: {causes}", err=True)
    if not good:
        raise click.ClickException(f"{file.name} holds no complete, good telegram with readings")


@meter.command()
@click.option("--port", required=True, metavar="PATH", help="A serial port or a pty.")
@click.option(
    "--interface", required=True, type=click.Choice(["info", "lmn"], case_sensitive=False)
)
@click.option(
    "--meter-id",
    "meter_ids",
    required=True,
    multiple=True,
    type=_meter_id,
    metavar="ID",
    help="Such as 1EMH0010599732. Repeat it for several meters on one LMN.",
)
@click.option(
    "--key",
    "keys",
    multiple=True,
    type=_key,
    metavar="HEX",
    help="The LMN's pairing key: one for all meters, or one for each.",
)
@click.option(
    "--power-w",
    "powers",
    multiple=True,
    default=[1000],
    type=click.IntRange(-(10**9), 10**9),
    metavar="N",
    help="Negative for export; 1000 if not given. One for all meters, or one for each.",
)
@click.option(
    "--variant",
    type=click.Choice([variant.value for variant in Variant]),
    help="Which registers an LMN meter has; standard if not given.",
)
@click.option(
    "--signing-s",
    type=click.FloatRange(0, 3600),
    metavar="S",
    help="How long an LMN meter takes over a signature.",
)
@click.option(
    "--fault",
    "injections",
    multiple=True,
    type=Injection.parse,
    metavar="NAME[@FROM[-UNTIL]]",
    help=f"A fault of the first LMN meter, with times in seconds: {', '.join(Fault)}.",
)
@click.option(
    "--public-keys",
    type=click.File("wb", lazy=True),
    help="Write the LMN meters' signing keys there as PEM, for `smgw verify --trust-meter`.",
)
def emulate(
    port: str,
    interface: str,
    meter_ids: tuple[str, ...],
    keys: tuple[bytes, ...],
    powers: tuple[int, ...],
    variant: str | None,
    signing_s: float | None,
    injections: tuple[Injection, ...],
    public_keys: BinaryIO | None,
) -> None:
    """Be a base meter on a serial line, until stopped."""
    if len(set(map(server_id_of, meter_ids))) < len(meter_ids):
        raise click.UsageError("a --meter-id is given twice")
    loads = [_steady(power_w) for power_w in _for_each(meter_ids, powers, "--power-w")]
    if interface == "info":
        if len(meter_ids) > 1 or variant or signing_s or injections or public_keys:
            raise click.UsageError("--interface info is one meter, and takes only --power-w")
        _serve(port, info.BAUD, lambda line: emulate_info(line, meter_ids[0], loads[0]))
        return
    meters = [
        EmulatedMeter(meter_id, key, load, Variant(variant or "standard"), signing_s or 0)
        for meter_id, key, load in zip(
            meter_ids, _for_each(meter_ids, keys, "--key"), loads, strict=True
        )
    ]
    if public_keys:
        for each in meters:
            public_keys.write(
                each.public_key.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
            )
        public_keys.flush()
    _serve(port, bus.BAUD, lambda line: emulate_lmn(line, meters, injections))


def _steady(power_w: int) -> Callable[[], int]:
    return lambda: power_w


def _for_each(meter_ids: tuple[str, ...], values: tuple[T, ...], option: str) -> tuple[T, ...]:
    if len(values) not in (1, len(meter_ids)):
        raise click.UsageError(f"give {option} once, or once for each --meter-id")
    return values * (len(meter_ids) // len(values))


def _serve(port: str, baud: int, play: Callable[[Line], Awaitable[None]]) -> None:
    async def until_stopped(line: Line) -> None:
        playing = asyncio.ensure_future(play(line))
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, playing.cancel)
        click.echo(f"emulating on {port}", err=True)
        with contextlib.suppress(asyncio.CancelledError):
            await playing

    try:
        with open_line(port, baud) as line:
            asyncio.run(until_stopped(line))
    except LineLost as lost:
        raise click.ClickException(f"{port}: {lost}") from None
