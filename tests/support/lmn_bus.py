"""A gateway's bus master and emulated meters, joined without I/O, in simulated time."""

import heapq
import itertools
import random

from lmn.emulator.lmn import QUIET_S, EmulatedBus
from lmn.emulator.meter import EmulatedMeter
from lmn.hdlc.bus import BAUD, BusMaster
from lmn.wired.session import MeterSession
from smgw.tls.certificates import make_identity
from tests.support.meters import Faults

KEY = bytes(range(16))


class Recorder:
    """A MeterListener that keeps what it is told."""

    def __init__(self, state=b""):
        self.telegrams, self.faults, self.state, self.watched = [], Faults(), state, []
        self.on_telegram, self.on_fault = self.telegrams.append, self.faults.note

    def watched_registers(self):
        return self.watched

    def recall(self):
        return self.state

    def remember(self, state):
        self.state = state

    pin = remember

    @property
    def signed(self):
        return [telegram for telegram in self.telegrams if telegram.is_signed]

    @property
    def unsigned(self):
        return [telegram for telegram in self.telegrams if not telegram.is_signed]


def nth_id(number):
    return f"1EMH00{10000000 + number}"


class SimulatedBus:
    def __init__(self, seed=0):
        self.now = 1000.0
        self.meters, self.bus_faults, self.wire = [], Faults(), []
        # Each may change what passes: bytes in, bytes out.
        self.to_meters = self.to_gateway = lambda data: data
        self.latency_s = lambda: 0.001
        self.chance = random.Random(seed)
        self._emulated = EmulatedBus(self.meters, self.chance)
        self._arrivals, self._order = [], itertools.count()
        self.restart_gateway()

    def clock(self):
        return self.now

    def restart_gateway(self):
        self.master = BusMaster(self.bus_faults.note, self.clock)

    def plug_in(self, meter_id, power_w=3600, key=KEY, **options):
        self.meters.append(
            EmulatedMeter(meter_id, key, lambda: power_w, clock=self.clock, **options)
        )
        return self.meters[-1]

    def configure(self, meter_id, key=KEY, state=b""):
        recorder = Recorder(state)
        session = MeterSession(key, recorder, make_identity, self.clock)
        self.master.add(meter_id, session.converse(), recorder.on_fault)
        return recorder

    def add(self, meter_id, **options):
        return self.plug_in(meter_id, **options), self.configure(meter_id)

    def run(self, seconds):
        end, heard = self.now + seconds, self.now
        while self.now < end:
            due = self._arrivals and self._arrivals[0][0] <= self.now
            command = self.master.step(heapq.heappop(self._arrivals)[2] if due else b"")
            if command or self.now >= heard + QUIET_S:
                heard = self.now
                self._deliver(command and self.to_meters(command))
            arrival = self._arrivals[0][0] if self._arrivals else end
            self.now = max(self.now, min(arrival, self.master.deadline, heard + QUIET_S, end))

    def _deliver(self, command):
        self.wire.append(command)
        for delay_s, response in self._emulated.hear(command):
            self.wire.append(response)
            at = self.now + delay_s + self.latency_s() + 10 * len(command + response) / BAUD
            at = max([at, *(earlier for earlier, _, _ in self._arrivals)])
            heapq.heappush(self._arrivals, (at, next(self._order), self.to_gateway(response)))
