import pytest

from tests.support.market import Market


@pytest.fixture
def market(gateway):
    """Not started yet. Its gateway has a wallbox."""
    gateway.add_device(min_power_w=1000)
    with Market(gateway) as made:
        yield made


@pytest.fixture
def device(market, gateway):
    return gateway.mqtt("wallbox", "cls/wallbox/#")
