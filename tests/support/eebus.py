"""EEBUS peers without sockets, and a clock that tests turn by hand."""

import heapq
import itertools
import json
from collections import deque
from dataclasses import dataclass
from typing import Any

from han.links.eebus.ship.encoding import decode, encode_data
from han.links.eebus.spine.local import LocalDevice
from han.links.eebus.usecases.guard import EnergyGuard, GuardSettings
from han.links.eebus.usecases.limit import Limit
from han.links.eebus.usecases.names import LPC, LPP
from han.links.eebus.usecases.plant import Plant
from han.links.eebus.usecases.summary import summarise
from han.links.eebus.usecases.system import ControllableSystem
from tests.support.shared import SHARED

EPOCH = 1_800_000_000
LIMITS = "loadControlLimitListData"
KEY_VALUES = "deviceConfigurationKeyValueListData"
HEARTBEAT = "deviceDiagnosisHeartbeatData"

# The frames of SHIP, written out.
INIT = b"\0\0"
HELLO = b'\1{"connectionHello":[{"phase":"ready"},{"waiting":60000}]}'
PENDING = b'\1{"connectionHello":[{"phase":"pending"},{"waiting":60000}]}'
PROLONG = b'\1{"connectionHello":[{"phase":"pending"},{"prolongationRequest":true}]}'
ABORTED = b'\1{"connectionHello":[{"phase":"aborted"}]}'
SELECT = (
    b'\1{"messageProtocolHandshake":[{"handshakeType":"select"},'
    b'{"version":[{"major":1},{"minor":0}]},{"formats":[{"format":["JSON-UTF8"]}]}]}'
)
ANNOUNCE = SELECT.replace(b"select", b"announceMax")
PIN = b'\1{"connectionPinState":[{"pinState":"none"}]}'
ASK = b'\1{"accessMethodsRequest":[]}'
ACCESS = b'\1{"accessMethods":[{"id":"pump"}]}'
DATA = b'\2{"data":[{"header":[{"protocolId":"ee1.0"}]},{"payload":{"datagram":[{"a":1}]}}]}'
CLOSE = b'\3{"connectionClose":[{"phase":"announce"},{"maxTime":500},{"reason":"unspecific"}]}'
CONFIRM = b'\3{"connectionClose":[{"phase":"confirm"}]}'
FROM_SERVER = [INIT, HELLO, SELECT, PIN, ASK, ACCESS]
FROM_CLIENT = [INIT, HELLO, ANNOUNCE, SELECT, PIN, ASK, ACCESS]


@dataclass(order=True)
class _Timer:
    due: float
    number: int
    callback: Any

    def cancel(self):
        self.callback = None


class Clock:
    def __init__(self):
        self.now = 0.0
        self.epoch = EPOCH
        self._timers = []
        self._numbers = itertools.count()

    def time(self):
        return self.now

    def wall(self):
        return self.epoch + self.now

    def call_later(self, delay, callback):
        timer = _Timer(self.now + delay, next(self._numbers), callback)
        heapq.heappush(self._timers, timer)
        return timer

    def advance(self, seconds, settle=lambda: None):
        end = self.now + seconds
        settle()
        while self._timers and self._timers[0].due <= end:
            timer = heapq.heappop(self._timers)
            self.now = max(self.now, timer.due)
            if timer.callback:
                timer.callback()
                settle()
        self.now = end


class Recorder:
    """Takes any call, and keeps it."""

    def __init__(self):
        self.calls = []

    def __getattr__(self, name):
        return lambda *given, **named: self.calls.append((name, *given, *named.values()))

    def of(self, name):
        return [call[1:] for call in self.calls if call[0] == name]


class Message:
    """A SPINE payload, with short ways to its parts."""

    def __init__(self, payload, time=0):
        self.payload = payload
        self.time = time
        self.header = payload["datagram"]["header"]
        self.classifier = self.header["cmdClassifier"]
        self.command = payload["datagram"]["payload"]["cmd"][0]
        self.function = next(n for n in self.command if n not in ("function", "filter"))
        self.data = self.command[self.function]

    @property
    def row(self):
        [[row]] = self.data.values()
        return row

    def address(self, end):
        address = self.header[f"address{end}"]
        return address["entity"], address["feature"]

    def matches(self, classifier, function):
        return (self.classifier, self.function) == (classifier, function)

    def answer(self, classifier, command):
        header = {
            "specificationVersion": "1.3.0",
            "addressSource": self.header["addressDestination"],
            "addressDestination": self.header["addressSource"],
            "msgCounter": 1000 + self.header["msgCounter"],
            "msgCounterReference": self.header["msgCounter"],
            "cmdClassifier": classifier,
        }
        return {"datagram": {"header": header, "payload": {"cmd": [command]}}}

    def result(self, error=0):
        return self.answer("result", {"resultData": {"errorNumber": error}})


def datagram(classifier, command, source=([0], 0), destination=([0], 0), **more):
    header = {
        "addressSource": {"entity": source[0], "feature": source[1]},
        "addressDestination": {"entity": destination[0], "feature": destination[1]},
        "msgCounter": 77,
        "cmdClassifier": classifier,
    }
    return {"datagram": {"header": header | more, "payload": {"cmd": [command]}}}


class Line:
    """One direction between two applications. What goes in passes through the wire encoding."""

    def __init__(self, clock):
        self.sent = []
        self.queue = deque()
        self.closed = []
        # Gets each message; it may change it, and returns true to swallow it.
        self.intercept = lambda message: False
        self._clock = clock

    def send(self, payload):
        message = Message(decode(encode_data("ee1.0", payload))[2]["payload"], self._clock.now)
        self.sent.append(message)
        if not self.intercept(message):
            self.queue.append(message.payload)

    def close(self, cause):
        self.closed.append(cause)

    def of(self, classifier, function):
        return [message for message in self.sent if message.matches(classifier, function)]


class Bench:
    """A guard, and a device that is the simulated system unless a test brings another."""

    def __init__(self, settings=None, plant=None):
        self.clock = Clock()
        self.events = Recorder()
        self.plant = plant or Plant(self.clock)
        self.limits = {LPC: Limit(None), LPP: Limit(None)}
        self._settings = settings or GuardSettings()
        self.guard = self.device = None
        self.plug()

    def plug(self):
        """A new connection, on which nobody has spoken yet."""
        self.unplug()
        clock = self.clock
        self.down, self.up = Line(clock), Line(clock)
        ours = LocalDevice("smgw", "Gateway", "1", "ElectricitySupplySystem")
        theirs = LocalDevice("test", "Pump", "2", "HeatGenerationSystem")
        self.guard = EnergyGuard(ours, self.down, self._settings, self.events, clock, clock.wall)
        self.device = ControllableSystem(theirs, self.up, self.plant, clock, clock.wall)
        for kind, limit in self.limits.items():
            self.guard.set_limit(kind, limit)

    def unplug(self):
        if self.guard:
            self.guard.close()
            self.device.close()
        self.guard = None

    def start(self):
        self.guard.lead()
        self.device.lead()
        self.settle()
        return self

    def settle(self):
        while self.guard and (self.down.queue or self.up.queue):
            for line, receiver in (self.down, self.device), (self.up, self.guard):
                if line.queue:
                    receiver.receive(line.queue.popleft())

    def advance(self, seconds):
        self.clock.advance(seconds, self.settle)

    def tell(self, payload):
        """Says something to the guard in the device's name."""
        self.up.queue.append(payload)
        self.settle()

    def limit(self, power_w, for_s=None, kind=LPC):
        self.limits[kind] = Limit(power_w, None if for_s is None else self.clock.wall() + for_s)
        if self.guard:
            self.guard.set_limit(kind, self.limits[kind])
            self.settle()
        return self.limits[kind]

    def answers(self, limit):
        return [refusal for answered, refusal in self.events.of("answered") if answered is limit]

    def state(self, kind=LPC):
        return self.plant.machines[kind].state

    @property
    def writes(self):
        return self.down.of("write", LIMITS)

    @property
    def summary(self):
        return summarise(self.guard, self.clock.now)


class ScriptedDevice:
    """Replies to reads from a table of `function: data`, and accepts every call and write."""

    def __init__(self, bench, data):
        self.data = data
        self._line = bench.up
        bench.device.close()
        bench.device = self

    def lead(self):
        self._line.send(datagram("read", {HEARTBEAT: {}}, ([1], 1), ([1], 5)))

    def receive(self, payload):
        asked = Message(payload)
        if asked.classifier in ("call", "write"):
            self._line.send(asked.result())
        elif asked.classifier == "read" and asked.function in self.data:
            self._line.send(asked.answer("reply", {asked.function: self.data[asked.function]}))
        elif asked.classifier == "read":
            self._line.send(asked.result(6))

    def close(self):
        pass


def trace():
    """Each line's sender and frame."""
    lines = map(json.loads, (SHARED / "eebus/trace.jsonl").read_text().splitlines())
    return [(line["from"], _frame(line)) for line in lines]


def _frame(line):
    if line["type"] == 0:
        return b"\0\0"
    return bytes([line["type"]]) + json.dumps(line["json"], separators=(",", ":")).encode()
