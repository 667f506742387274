import asyncio

import pytest

from han.links.link import Order
from han.links.relay.coding import Coding
from han.links.relay.link import ContactLink, Timing
from profiles import mapping
from profiles.schema.link_pb2 import RelayLink
from profiles.schema.profile_pb2 import CONSUMPTION
from tests.support.link_host import Host
from tests.support.waiting import eventually


class Rig:
    def __init__(self, bank, kind, steps, power_w, **timing):
        link = {"bank": "b", "direction": "CONSUMPTION", "coding": kind, "steps": steps}
        self.bank, self.host = bank.open(), Host()
        timing = Timing(**{"settle_s": 0.001, "check_s": 0.02, "switch_within_s": 20, **timing})
        coding = Coding(mapping.from_json(RelayLink, link))
        self.link = ContactLink(self.bank, coding, CONSUMPTION, self.host, timing)
        self.link.drive(Order(CONSUMPTION, power_w))
        self.task = asyncio.create_task(self.link.run())

    async def answer(self, power_w):
        self.host.answers.clear()
        self.link.drive(Order(CONSUMPTION, power_w))
        return await eventually(
            lambda: next((each for each in self.host.answers if each.asked_w == power_w), None)
        )

    async def stop(self):
        self.task.cancel()
        await asyncio.wait([self.task])
        self.bank.close()


@pytest.fixture
async def rig():
    """Starts a relay link, and waits for its first word."""
    rigs = []

    async def start(bank, kind, steps, power_w=None, **timing):
        rigs.append(rig := Rig(bank, kind, steps, power_w, **timing))
        await eventually(lambda: rig.host.reachable is not None or rig.task.done())
        assert not rig.task.done(), rig.task.result()
        return rig

    yield start
    for each in rigs:
        await each.stop()
