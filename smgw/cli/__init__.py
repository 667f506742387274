"""The `smgw` command. Each subcommand is the function of that name in the module of that name."""

import importlib
import pkgutil

import click


class _LazyGroup(click.Group):
    """Imports a subcommand only when it is asked for, so that a gateway loads no client code."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        names = (module.name for module in pkgutil.iter_modules(__path__))
        return sorted(name for name in names if not name.startswith("_"))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = getattr(
            importlib.import_module(f"{__name__}.{cmd_name}"), cmd_name
        )
        return command


@click.group(cls=_LazyGroup)
@click.version_option(package_name="smgw")
def main() -> None:
    """Control with signed evidence in the Smart-Meter-Gateway."""
