import logging

import pytest

from tests.support.mqtt_bench import Bench


@pytest.fixture
async def bench(tmp_path, caplog):
    async with Bench(tmp_path) as running:
        yield running
    assert not [r for r in caplog.get_records("call") if r.levelno >= logging.WARNING]


@pytest.fixture(params=["tcp", "websockets"])
def transport(request):
    return request.param
