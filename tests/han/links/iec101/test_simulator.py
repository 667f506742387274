"""`smgw plant emulate`, driven by hat-drivers as the controlling station."""

import asyncio
import contextlib
import sys

import pytest
from click.testing import CliRunner
from hat.drivers import iec101
from hat.drivers.iec60870 import link

from smgw.cli import main
from tests.support.iec101_station import LISTS, Cable

_, COMMON, SET_POINT, ECHO = LISTS["meissen-ev"]
POWER = 18 + 256 + 200 * 65536


def set_point(ioa, percent):
    command = iec101.FloatingCommand(iec101.FloatingValue(percent), select=False)
    return iec101.CommandMsg(
        False, 0, COMMON, ioa, command, False, iec101.CommandReqCause.ACTIVATION
    )


async def test_the_simulator_confirms_echoes_and_follows_a_set_point():
    async with contextlib.AsyncExitStack() as stack:
        cable = stack.enter_context(contextlib.closing(Cable()))
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "smgw", "plant", "emulate", "--port", cable.plant_end),
            *("--point-list", "meissen-ev", "--rated-power-w", "500000", "--link-address", "7"),
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
        )
        stack.push_async_callback(process.wait)
        stack.callback(process.terminate)
        assert b"listening" in await process.stderr.readline()
        master = await link.create_master_link(cable.gateway_end, link.AddressSize.ONE)
        stack.push_async_callback(master.async_close)
        connection = iec101.Connection(
            await master.open_connection(7, poll_class1_delay=0.01),
            *(iec101.CauseSize.TWO, iec101.AsduAddressSize.TWO, iec101.IoAddressSize.THREE),
        )
        await connection.send([set_point(5, 1)])
        await connection.send([set_point(SET_POINT, 25)])
        started, unknown, confirmed, *values = [(await connection.receive())[0] for _ in range(5)]
        assert await process.stdout.readline() == b"active_power_limit 25\n"
    assert process.returncode == 0
    assert isinstance(started, iec101.InitializationMsg)
    assert (unknown.cause.name, unknown.is_negative_confirm) == ("UNKNOWN_IO_ADDRESS", True)
    assert confirmed == set_point(SET_POINT, 25)._replace(
        cause=iec101.CommandResCause.ACTIVATION_CONFIRMATION
    )
    assert {each.io_address: each.data.value.value for each in values} == {ECHO: 25, POWER: 0.125}


@pytest.mark.parametrize(
    ("name", "message"),
    [("meisen", "the shipped lists are eisman-2016"), ("meissen-ev", "could not open port")],
)
def test_a_mistake_is_named(tmp_path, name, message):
    arguments = ["plant", "emulate", "--port", str(tmp_path / "tty"), "--point-list", name]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 1 and message in result.output
