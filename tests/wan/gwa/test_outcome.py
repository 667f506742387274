import pytest

from wan.gwa.client import GatewayClient
from wan.gwa.commands import Sent
from wan.gwa.outcome import Outcome, Tracker


class Log(GatewayClient):
    def __init__(self, lines):
        super().__init__(None, "gw")
        names = "event", "profile_id", "revision", "direction", "basis"
        self.page = [
            dict(zip(names, line.split(), strict=False))
            | {"number": number, "revision": int(line.split()[2])}
            for number, line in enumerate(lines, 1)
        ]

    async def records(self, **_):
        return self.page


WITHDRAWN = ["PROFILE_WITHDRAWN a 2 CONSUMPTION", "PROFILE_WITHDRAWN b 2 CONSUMPTION"]


@pytest.mark.parametrize(
    ("lines", "outcome"),
    [
        (["PROFILE_CONFIRMED a 2"], None),
        (["PROFILE_CONFIRMED a 2", "PROFILE_CONFIRMED b 1", "PROFILE_REFUSED c 2"], None),
        (["PROFILE_CONFIRMED a 2", "PROFILE_CONFIRMED b 3"], Outcome.CONFIRMED),
        (
            ["PROFILE_REFUSED b 2", "PROFILE_CONFIRMED b 2", "PROFILE_CONFIRMED a 2"],
            Outcome.REFUSED,
        ),
        (["CONFIRMATION_OVERDUE a 2"], Outcome.OVERDUE),
        (["PROFILE_WITHDRAWN a 3"], Outcome.WITHDRAWN),
        (["LIMIT_ACCEPTED a 2 CONSUMPTION DRIVEN_ONLY", "LIMIT_ACCEPTED b 2"], Outcome.DRIVEN),
        ([*WITHDRAWN, "PROFILE_CONFIRMED b 2"], None),
        ([*WITHDRAWN, "LIMIT_ACCEPTED b 1 CONSUMPTION"], None),
        ([*WITHDRAWN, "LIMIT_ACCEPTED c 1 PRODUCTION"], None),
        ([*WITHDRAWN, "LIMIT_ACCEPTED c 1 CONSUMPTION"], Outcome.CONFIRMED),
    ],
)
async def test_what_the_log_says_of_two_commands(lines, outcome):
    tracker = Tracker(Log(lines), "wallbox", [Sent(name, 2, 1, {}) for name in "ab"])
    assert await tracker.read(wait_s=0)
    assert tracker.outcome is outcome
