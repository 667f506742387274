"""The bus master: decides who has the word, one command and its response at a time.

Members take turns frame by frame, so a slow or silent one never holds the others up for long.
"""

import math
from collections.abc import Callable
from typing import NoReturn

from lmn.faults import Damage, MeterFault, OnFault
from lmn.hdlc.frame import Frame, FrameReader
from lmn.hdlc.member import Member, Talk
from lmn.hdlc.primary import SILENT
from lmn.hdlc.roll_call import members_in, roll_call
from profiles import lmn_assumptions as assumed
from profiles.meter_id import is_id_of, printed_id

BAUD = 921_600
# What RS-485 can drive.
MAX_METERS = 32
ROLL_CALL_EVERY_S = 1.0

# A USB adapter holds received bytes back for up to 16 ms.
_SLOT_MARGIN_S = 0.04
_STRANGER_REMEMBERED_S = 5


class BusMaster:
    """Call `step` with whatever arrives, and by `deadline` at the latest; send what it returns."""

    def __init__(self, on_fault: OnFault, clock: Callable[[], float]) -> None:
        self.deadline = clock()
        self._on_fault = on_fault
        self._clock = clock
        self._reader = FrameReader()
        # Whoever has waited longest for a turn comes first.
        self._members: dict[str, Member] = {}
        self._speaker: Member | None = None
        self._turn_ends: float | None = None
        self._next_roll_call = -math.inf
        self._collisions_until = -math.inf
        self._stranger = ("", -math.inf)

    def add(self, meter_id: str, conversation: Talk[NoReturn], on_damage: OnFault) -> None:
        taken = {member.link.address for member in self._members.values()}
        first = assumed.FIRST_METER_ADDRESS
        free = set(range(first, first + MAX_METERS)) - taken
        if not free:
            raise MeterFault("full", f"a bus takes at most {MAX_METERS} meters")
        self._members[meter_id] = Member(min(free), conversation, on_damage, self._clock)

    def remove(self, meter_id: str) -> None:
        if self._members.pop(meter_id, None) is self._speaker:
            self._speaker = None

    def step(self, data: bytes) -> bytes:
        self._take(self._reader.feed(data))
        if self._turn_ends is not None and self._clock() >= self._turn_ends:
            self._take(self._reader.flush())
            if self._speaker:
                self._speaker.time_out()
            self._speaker = self._turn_ends = None
        frame = self._next_turn() if self._turn_ends is None else None
        if self._turn_ends is not None:
            self.deadline = self._turn_ends
        else:
            self.deadline = min([self._roll_call_due(), *(m.due for m in self._members.values())])
        return frame.encode() if frame else b""

    def _take(self, arrivals: list[Frame | Damage]) -> None:
        for arrival in arrivals:
            if isinstance(arrival, Damage):
                fault = MeterFault("damage", f"the bus is disturbed: {arrival.cause}")
                if self._speaker:
                    self._speaker.on_damage(fault)
                elif self._clock() > self._collisions_until:
                    self._on_fault(fault)
            elif arrival.destination == assumed.GATEWAY_ADDRESS:  # Some adapters echo our own.
                for server_id in members_in(arrival) or ():
                    self._welcome(server_id)
                if self._speaker and self._speaker.receive(arrival):
                    self._speaker = self._turn_ends = None

    def _welcome(self, server_id: bytes) -> None:
        for meter_id, member in self._members.items():
            if is_id_of(meter_id, server_id):
                if member.server_id is None:
                    member.found(server_id)
                    self._next_roll_call = -math.inf
                return
        self._stranger = (printed_id(server_id) or server_id.hex(), self._clock())

    def _roll_call_due(self) -> float:
        complete = all(member.answers_to_address for member in self._members.values())
        return math.inf if complete else self._next_roll_call

    def _next_turn(self) -> Frame | None:
        now = self._clock()
        if now >= self._roll_call_due():
            return self._call_the_roll(now)
        for meter_id, member in list(self._members.items()):
            while member.due <= self._clock():
                if frame := member.take_turn(self._missing):
                    self._members[meter_id] = self._members.pop(meter_id)
                    self._speaker = member
                    self._turn_ends = self._clock() + assumed.RESPONSE_TIMEOUT_S
                    return frame
        return None

    def _call_the_roll(self, now: float) -> Frame:
        known = {}
        for member in self._members.values():
            if member.server_id is not None:
                known[member.server_id] = member.link.address
                member.addressed()
        self._turn_ends = now + assumed.SLOTS * assumed.SLOT_S + _SLOT_MARGIN_S
        self._collisions_until = self._turn_ends + assumed.RESPONSE_TIMEOUT_S
        self._next_roll_call = now + ROLL_CALL_EVERY_S
        return roll_call(known)

    def _missing(self) -> MeterFault:
        stranger, heard = self._stranger
        if self._clock() - heard > _STRANGER_REMEMBERED_S:
            return MeterFault(SILENT, "the meter does not answer the roll call")
        cause = f"the meter is not on the bus, but the unknown meter {stranger} is: was it swapped?"
        return MeterFault("stranger", cause)
