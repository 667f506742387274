"""The sans-IO layers joined to simulated plants, in simulated time."""

from han.links.iec101 import ft12, point_list
from han.links.iec101.asdu import Asdu, Cause, Codec, Item, Type
from han.links.iec101.plant import Plant
from han.links.iec101.point_list import LIMIT
from han.links.iec101.primary import Primary
from han.links.iec101.simulator import SimulatedPlant
from han.links.iec101.station import Station
from han.links.link import Order
from profiles import mapping
from profiles.schema.link_pb2 import Iec101Link
from tests.support.link_host import NOW, Host

RATED_W = 1_000_000


def plant(name="eisman-2016", rated_w=RATED_W, points=None, **overrides):
    link = mapping.from_json(Iec101Link, {"port": "p", "point_list": name, **overrides})
    return Plant(points or point_list.shipped(name), link, rated_w)


class Peer:
    """One station on the bench. Once `by_hand`, it says only what the test has it say."""

    def __init__(self, bench, plant):
        self.bench, self.plant, self.host = bench, plant, Host()
        self.codec = Codec(plant.line)
        self.station = Station(plant, self.host)
        self.commands, self.received, self.script = [], [], []
        self.by_hand = self.silent = False
        self.restart()
        self.limit(None)
        bench.primary.add(plant.link_address, self.station)

    def restart(self):
        self.simulator = SimulatedPlant(
            self.plant, on_command=lambda *command: self.commands.append(command)
        )

    def limit(self, power_w, **fields):
        self.station.drive(Order(self.plant.list.direction, power_w, **fields), self.bench.now)

    def say(self, kind, cause, name, value, quality=0, **fields):
        item = Item(self.plant.ioas.get(name, name), value, quality, NOW)
        address = fields.pop("common_address", self.plant.common_address)
        self.script.append(self.codec.encode(Asdu(kind, cause, address, (item,), **fields)))

    def confirm(self, value, cause=Cause.CONFIRMATION, **fields):
        self.say(Type.SET_POINT, cause, LIMIT, value, **fields)

    def echo(self, value, **fields):
        self.say(Type.FLOAT_TIMED, Cause.SPONTANEOUS, f"{LIMIT}_echo", value, **fields)

    def state(self, value):
        self.say(Type.FLOAT, Cause.INTERROGATED, f"{LIMIT}_echo", value)

    def sent(self, kind):
        return [asdu.items[0].value for asdu in self.received if asdu.type == kind]

    def answer(self, data):
        (frame,) = ft12.Deframer(1).feed(data)
        if self.silent or frame.address != self.plant.link_address:
            return b""
        if frame.asdu:
            self.received.append(self.codec.decode(frame.asdu))
        if not self.by_hand:
            return self.simulator.receive(data, NOW)
        if self.script and not frame.asdu:
            return ft12.encode(ft12.Response.DATA, frame.address, 1, self.script.pop(0))
        return ft12.SINGLE_CHARACTER


class Bench:
    def __init__(self, *plants):
        self.now = 1000.0
        self.primary = Primary(plants[0].line)
        self.peers = [Peer(self, each) for each in plants]
        self.frames = []
        # Gets each request and its answer, and returns what arrives.
        self.line = lambda request, answer: answer

    def run(self, seconds):
        end = self.now + seconds
        while self.now < end:
            for peer in self.peers:
                peer.station.tick(self.now)
            if frame := self.primary.transmit(self.now):
                self.frames.append(frame)
                answer = b"".join(peer.answer(frame) for peer in self.peers)
                if arrived := self.line(frame, answer):
                    self.primary.receive(arrived, self.now)
            self.now = min(max(self.primary.wake_at(self.now), self.now + 0.001), self.now + 0.25)

    def once(self, spoil, when=lambda request: True):
        """Spoils the answer to the next such request."""

        def line(request, answer):
            if not when(request):
                return answer
            self.line = lambda request, answer: answer
            return spoil(answer)

        self.line = line


def running(name="eisman-2016", by_hand=False, **overrides):
    """A station that has started up and accepted its release."""
    bench = Bench(plant(name, **overrides))
    bench.run(2)
    (peer,) = bench.peers
    assert [answer.accepted for answer in peer.host.answers] == [True]
    for seen in (peer.host.answers, peer.received, peer.commands, bench.frames):
        seen.clear()
    peer.by_hand = by_hand
    return bench, peer
