"""Writes to one of the peer's features: bound first, and one at a time."""

from han.links.eebus.spine.client import Client
from han.links.eebus.spine.datagram import Address, Command, Error, Result
from han.links.eebus.spine.session import Done
from han.links.eebus.timers import Backoff

# EEBUS_027
RESULT_TIMEOUT_S = 60
# A device that is slow to answer must not hold up the next value (EEBUS_025).
_LONGEST_HOLD_S = 1
# openeebus does not answer at all if it has the binding already.
_BINDING_HOLD_S = 2
# spine-go reports a missing binding as a general error.
_UNBOUND = (Error.BINDING_NEEDED, Error.GENERAL_ERROR)


def retry_backoff() -> Backoff:
    """EEBUS_096: what was not taken is written again within 60 s."""
    return Backoff(2, 50)


class Writer:
    def __init__(self, client: Client, feature_type: str, server: Address) -> None:
        # Why the device would not bind, if it said so.
        self.binding_refusal: Result | None = None
        self._session = client.session
        self._timers = client.session.timers
        self._ends = (client.client_of(feature_type), server)
        self._latest: Command | None = None
        self._bind()

    @property
    def busy(self) -> bool:
        # spine-go loses count of its approvals when two writes to a feature overlap.
        return (self, "binding") in self._timers or self in self._timers

    def ready(self) -> bool:
        """Whether to write now. If a binding is missing, this asks for it."""
        if self._needs_binding:
            self._bind()
        return not self.busy

    def write(self, command: Command, done: Done) -> None:
        def answered(result: Result | None) -> None:
            if self._latest is command:
                self._timers.stop(self)
            if result and result.error in _UNBOUND:
                self._needs_binding = True
            done(result)

        self._latest = command
        self._timers.start(self, _LONGEST_HOLD_S)
        self._session.write(*self._ends, command, answered, RESULT_TIMEOUT_S)

    def _bind(self) -> None:
        self._needs_binding = False
        self._timers.start((self, "binding"), _BINDING_HOLD_S)
        self._session.bind(*self._ends, self._bound)

    def _bound(self, result: Result | None) -> None:
        # We write even after a refusal: the binding that is in the way may be our own.
        self._timers.stop((self, "binding"))
        self.binding_refusal = result if result and not result.ok else None
