import pytest

from tests.support.household import House


@pytest.fixture
def house(tmp_path):
    with House(tmp_path) as running:
        yield running
