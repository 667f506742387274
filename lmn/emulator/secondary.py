"""A meter's end of an HDLC connection: it speaks only in answer to a command."""

from collections.abc import Callable

from lmn.emulator.services import Service
from lmn.faults import MeterFault
from lmn.hdlc.frame import Frame, Kind
from lmn.hdlc.sequence import Sequence
from lmn.sml.codec import SmlError


class Secondary:
    def __init__(self, address: int, service_for: Callable[[int], Service | None]) -> None:
        self.address = address
        self._service_for = service_for
        self._connection: tuple[Sequence, Service] | None = None

    def respond(self, command: Frame) -> Frame:
        if command.kind == Kind.SET_NORMAL_RESPONSE_MODE:
            sequence = Sequence(self.address, command.source, command.selector)
            service = self._service_for(command.selector)
            self._connection = (sequence, service) if service else None
            if service:
                return sequence.unnumbered(Kind.UNNUMBERED_ACKNOWLEDGE)
        elif self._connection and self._connection[0].selector == command.selector:
            try:
                return self._carry_on(command, *self._connection)
            except (MeterFault, SmlError):
                self._connection = None
        return Frame(command.source, self.address, command.selector, Kind.DISCONNECTED_MODE)

    @staticmethod
    def _carry_on(command: Frame, sequence: Sequence, service: Service) -> Frame:
        # A repeated command is neither new nor acknowledges anything, so it gets the same response.
        sequence.take_acknowledgement(command)
        if sequence.is_new(command) and (message := sequence.take_segment(command)):
            sequence.queue(service(message))
        return sequence.next_frame()
