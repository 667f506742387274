"""The device's half of a conversation that eebus-go recorded, replayed to our guard."""

import json
import re

import pytest

from han.links.eebus.ship.connection import ShipConnection
from han.links.eebus.ship.encoding import decode, encode, encode_data
from han.links.eebus.spine.local import LocalDevice
from han.links.eebus.usecases.guard import EnergyGuard, GuardSettings
from han.links.eebus.usecases.limit import Limit
from han.links.eebus.usecases.names import LPC, LPP
from han.links.eebus.usecases.summary import summarise
from tests.support.eebus import Clock, Message, Recorder, trace
from tests.support.shared import needs_shared

pytestmark = needs_shared


def message_in(frame):
    return Message(decode(frame)[2]["payload"]) if frame[0] == 2 else None


def gist(message):
    """What makes two requests the same one: all but their counters."""
    return json.dumps([message.address("Destination"), message.classifier, message.command])


class Replay:
    """Only each answer's reference is changed, to our counter for the same request."""

    def __init__(self):
        self.clock, self.events = Clock(), Recorder()
        self.lines = trace()
        self.frames = []
        self.ship = ShipConnection("Demo-ControlBox-123456789", self, self.clock, client=True)
        self.guard = EnergyGuard(
            LocalDevice("Demo", "ControlBox", "123456789", "ElectricitySupplySystem"),
            self.ship,
            GuardSettings({LPC: 5000, LPP: 3000}, 3 * 3600),
            self.events,
            self.clock,
            self.clock.wall,
        )
        self.transmit, self.received = self.frames.append, self.guard.receive
        self.established, self.closed = self.guard.lead, self.events.closed
        asked = (message_in(frame) for sender, frame in self.lines if sender == "guard")
        self._asked = {each.header["msgCounter"]: gist(each) for each in asked if each}

    def play(self, *numbers):
        for sender, frame in (self.lines[number - 1] for number in numbers):
            if sender == "device":
                self.ship.receive(re.sub(rb'(?<=Reference":)\d+', self._our_counter, frame))

    def _our_counter(self, match):
        ours = {gist(m): m.header["msgCounter"] for m in map(message_in, self.frames) if m}
        return b"%d" % ours[self._asked[int(match[0])]]


@pytest.fixture
def replay():
    replay = Replay()
    replay.guard.set_limit(LPC, Limit(4200, replay.clock.wall() + 3600, "one hour"))
    replay.ship.start()
    replay.play(*range(1, 59))
    return replay


def test_the_devices_half_leads_to_an_accepted_limit(replay):
    [(limit, refusal)] = replay.events.of("answered")
    assert (limit.origin, refusal) == ("one hour", None)
    assert replay.frames[:7] == [frame for sender, frame in replay.lines if sender == "guard"][:7]
    assert not replay.events.of("fault") + replay.events.of("closed")


def test_failsafe_values_maxima_the_heartbeat_and_the_close_go_as_recorded(replay):
    replay.play(63, 64, 69, 70, 66, 67, 76)
    assert summarise(replay.guard, 0)["consumption"] == {
        "entity": [1],
        "limited": True,
        "power_w": 4200,
        "contractual_max_w": 32_000,
        "failsafe_w": 5000,
        "failsafe_duration_s": 7200,
    }
    assert len(replay.events.of("alive")) == 2
    replay.ship.close("done")
    replay.play(82)
    assert replay.frames[-1] == replay.lines[80][1]
    assert replay.events.of("closed") == [("done", False)]


def test_an_open_ended_limit_deletes_the_duration_as_eebus_go_does(replay):
    replay.guard.set_limit(LPC, Limit(7350))
    recorded = replay.lines[70][1].replace(b'73505},{"scale":-1', b'7350},{"scale":0')
    counter = rb'"msgCounter":\d+'
    assert re.sub(counter, b"", replay.frames[-1]) == re.sub(counter, b"", recorded)


def test_every_frame_is_encoded_again_byte_for_byte():
    for _, frame in trace()[2:]:
        kind, name, body = decode(frame)
        data = name == "data"
        assert (
            encode_data("ee1.0", body["payload"]) if data else encode(kind, name, body)
        ) == frame
