"""`smgw gwa`: the gateway administrator's commands."""

import click

from smgw.cli.gwa import control, conversion, reading, service, setup


@click.group()
def gwa() -> None:
    """The administrator's side: set up, control, read the log, serve the market.

    \b
    Exit codes:
      0  done; with --wait, the device confirmed
      1  bad input, or the gateway refused
      2  wrong usage
      3  the gateway cannot be reached
      4  the device refused
      5  the device has not confirmed
      6  a witness alarm stands
    """


for module in control, conversion, reading, service, setup:
    for command in module.COMMANDS:
        gwa.add_command(command)
