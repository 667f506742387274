import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support.gateway import ProcessGateway, ThreadGateway
from tests.support.shared import ROOT

# Seeded, and indifferent to a busy machine.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# Child processes run this checkout's code, wherever they start.
os.environ["PYTHONPATH"] = str(ROOT)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"In CI a skipped test is a failure: {report.longrepr}"
    return report


@pytest.fixture
def gateway(tmp_path):
    """A running gateway whose clock stands still until the test calls `advance`."""
    with ThreadGateway(tmp_path) as running:
        yield running


@pytest.fixture
def process(tmp_path):
    """`smgw run`, on the real clock."""
    with ProcessGateway(tmp_path) as running:
        yield running
