"""Values and options that several commands take."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import click

from profiles import mapping
from profiles.refusal import Refusal
from profiles.schema.profile_pb2 import Profile
from profiles.strict_json import quoted
from profiles.times import Micros, format_time
from wan.gwa.client import given
from wan.gwa.convert.moments import parse_duration, parse_moment
from wan.gwa.convert.power import parse_power

F = TypeVar("F", bound=Callable[..., Any])


def now() -> Micros:
    return time.time_ns() // 1000


class Parsed(click.ParamType[Any]):
    """`parse` raises a ValueError that is worded to follow the value."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(f"{quoted(value)} {error}", param, ctx)


def _id(text: str) -> str:
    try:
        return mapping.check_id("id", text)
    except Refusal:
        raise ValueError("is not an id: up to 64 letters, digits, '.', '_' or '-'") from None


ID = Parsed("id", _id)
POWER = Parsed("power", parse_power)
TIME = Parsed("time", parse_moment)
DURATION = Parsed("duration", parse_duration)


def one_of(*names: str) -> click.Choice[str]:
    return click.Choice(names, case_sensitive=False)


def together(*options: Callable[[F], F]) -> Callable[[F], F]:
    def apply(function: F) -> F:
        for option in reversed(options):
            function = option(function)
        return function

    return apply


def scope_options(function: F) -> F:
    """They arrive under the names of a profile's fields, for `profile_with`."""
    return together(
        click.option(
            "--direction", type=one_of("CONSUMPTION", "PRODUCTION"), help="[default: consumption]"
        ),
        click.option("--plant", type=ID, help="One plant behind an energy manager."),
        click.option("--market-id", type=ID, help="The NeLo or SR id, for the evidence."),
        click.option("--partner", "market_partner_id", type=ID, help="Who ordered it."),
        click.option("--transaction-id", help="The order's own id, for the evidence."),
    )(function)


def profile_options(function: F) -> F:
    return together(
        click.option("--id", type=ID, help="The profile's id. One in use gets a new revision."),
        click.option("--until", "valid_until", type=TIME, help="When the profile ends."),
        scope_options,
        click.option("--below-minimum-reason", help="Why it goes below the minimum power."),
        click.option(
            "--monitor",
            type=one_of("dedicated", "shared"),
            help="Has the device's meter judge it; a dedicated one measures this plant alone.",
        ),
    )(function)


def profile_with(
    *, valid_until: Micros | None = None, monitor: str | None = None, **fields: Any
) -> Profile:
    fields["valid_until"] = time_text(valid_until)
    fields["monitoring"] = {"dedicated": monitor == "dedicated"} if monitor else None
    return mapping.from_json(Profile, given(fields))


def time_text(moment: Micros | None) -> str | None:
    return None if moment is None else format_time(moment)
