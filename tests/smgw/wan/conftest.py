import pytest

from tests.support.dialling import Network
from tests.support.gateway import ThreadGateway


@pytest.fixture
async def net():
    async with Network() as network:
        yield network


@pytest.fixture
def unstarted(tmp_path):
    gateway = ThreadGateway(tmp_path)
    yield gateway
    gateway.stop()
