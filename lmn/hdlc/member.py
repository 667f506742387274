"""One meter's place on the bus: runs its conversation over its connection.

A conversation is a generator. It yields what it wants next and is resumed with the meter's answer,
or with a `MeterFault` thrown into it. So it reads top to bottom, and still does no I/O.
"""

from collections.abc import Callable, Generator
from typing import NamedTuple, NoReturn, TypeAlias, TypeVar

from lmn.faults import MeterFault, OnFault
from lmn.hdlc.frame import Frame
from lmn.hdlc.primary import SILENT, Primary, State

# A meter is on the bus within 5 s of getting power (FBZ_0068), and may then collide a few times.
FIND_WITHIN_S = 10
# A small processor needs seconds for a TLS handshake.
ANSWER_WITHIN_S = 20
POLL_PAUSE_S = 0.05


class Connect(NamedTuple):
    """Resumes with the meter's server id, once it has been found and has accepted."""

    selector: int


class Ask(NamedTuple):
    message: bytes


class Sleep(NamedTuple):
    seconds: float


_Result = TypeVar("_Result")
Step: TypeAlias = Connect | Ask | Sleep
Talk: TypeAlias = Generator[Step, bytes, _Result]


class Member:
    def __init__(
        self,
        address: int,
        conversation: Talk[NoReturn],
        on_damage: OnFault,
        clock: Callable[[], float],
    ) -> None:
        self.link = Primary(address)
        # For damaged frames while it has the word.
        self.on_damage = on_damage
        # Known from its announcement until it falls silent.
        self.server_id: bytes | None = None
        self.answers_to_address = False
        self.due: float = clock()
        self._conversation = conversation
        self._clock = clock
        self._begin(next(conversation))

    def found(self, server_id: bytes) -> None:
        self.server_id, self.answers_to_address = server_id, False

    def addressed(self) -> None:
        """A roll call that lists it has gone out."""
        if isinstance(self._step, Connect):
            self.due = min(self.due, self._clock())

    def take_turn(self, missing: Callable[[], MeterFault]) -> Frame | None:
        """Called once `due` has come."""
        if isinstance(self._step, Sleep):
            self._begin(self._conversation.send(b""))
        elif self.server_id is None:
            self._fail(missing())
        elif isinstance(self._step, Ask) and self._clock() > self._began + ANSWER_WITHIN_S:
            self._fail(MeterFault("slow", f"the meter gives no answer within {ANSWER_WITHIN_S} s"))
        else:
            return self.link.command()
        return None

    def receive(self, frame: Frame) -> bool:
        """Whether the frame ends its turn."""
        try:
            if not self.link.receive(frame):
                return False
        except MeterFault as fault:
            self._fail(fault)
            return True
        self.answers_to_address = True
        if self.link.state is State.POLLING:
            self.due = self._clock() + POLL_PAUSE_S
        elif self.link.state is State.IDLE:
            result = self.server_id if isinstance(self._step, Connect) else self.link.answer
            self._begin(self._conversation.send(result or b""))
        return True

    def time_out(self) -> None:
        try:
            self.link.time_out()
        except MeterFault as fault:
            self._fail(fault)

    def _fail(self, fault: MeterFault) -> None:
        if fault.kind == SILENT:
            self.server_id, self.answers_to_address = None, False
        self._begin(self._conversation.throw(fault))

    def _begin(self, step: Step) -> None:
        self._step = step
        self._began = self.due = self._clock()
        match step:
            case Connect(selector):
                self.link.connect(selector)
                self.due += FIND_WITHIN_S if self.server_id is None else 0
            case Ask(message):
                self.link.ask(message)
            case Sleep(seconds):
                self.due += seconds
