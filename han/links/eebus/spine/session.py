"""SPINE on one connection. Both sides ask at the same time, so nothing here waits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

from han.links.eebus.fields import Fields, ProtocolError
from han.links.eebus.spine.datagram import (
    NODE_MANAGEMENT,
    Address,
    Classifier,
    Command,
    Datagram,
    Error,
    Result,
)
from han.links.eebus.spine.local import Feature, LocalDevice
from han.links.eebus.timers import Timers

ANSWER_TIMEOUT_S = 10
MOST_REQUESTS = 512

# Gets the result of a request, a good one for a reply, or None for silence.
Done = Callable[[Result | None], None]


def _ignore(*_: object) -> None:
    pass


@dataclass(frozen=True)
class _Request:
    classifier: Classifier
    destination: Address
    done: Done


class Session:
    def __init__(self, local: LocalDevice, send: Callable[[Fields], None], timers: Timers) -> None:
        self.local = local
        self.timers = timers
        # The peer's data, in a reply or a notify.
        self.on_data: Callable[[Address, Command], None] = _ignore
        # One of our features has been read, or has got a subscriber.
        self.on_read: Callable[[Feature], None] = _ignore
        self.on_subscribed: Callable[[Feature], None] = _ignore
        self._send = send
        self._counters = count(1)
        self._requests: dict[int, _Request] = {}

    def read(self, client: Address, server: Address, function: str, done: Done = _ignore) -> None:
        self._ask(client, server, Classifier.READ, Command(function), done, ANSWER_TIMEOUT_S)

    def write(
        self, client: Address, server: Address, command: Command, done: Done, timeout_s: float
    ) -> None:
        self._ask(client, server, Classifier.WRITE, command, done, timeout_s)

    def subscribe(self, client: Address, server: Address, done: Done = _ignore) -> None:
        self._relate("subscription", client, server, done)

    def bind(self, client: Address, server: Address, done: Done) -> None:
        self._relate("binding", client, server, done)

    def notify(self, feature: Feature, function: str) -> bool:
        """False if nobody has subscribed."""
        clients = [c for server, c in self.local.subscriptions if server == feature.address]
        for client in clients:
            command = Command(function, feature.reads[function]())
            self._transmit(
                next(self._counters), feature.address, client, Classifier.NOTIFY, command
            )
        return bool(clients)

    def receive(self, payload: Fields) -> None:
        """Raises ProtocolError."""
        datagram = Datagram.parse(payload)
        if len(self._requests) > MOST_REQUESTS:
            raise ProtocolError(f"the peer leaves more than {MOST_REQUESTS} requests unanswered")
        self.local.peer_name = datagram.source_device or self.local.peer_name
        if datagram.classifier is Classifier.RESULT:
            self._finish(datagram, datagram.result())
        elif datagram.classifier in (Classifier.REPLY, Classifier.NOTIFY):
            reply = datagram.classifier is Classifier.REPLY
            for command in datagram.commands:
                # We always ask for the whole, so that is what a reply holds.
                self.on_data(datagram.source, replace(command, filters=[]) if reply else command)
            if datagram.ack_request:
                self._answer(datagram, Classifier.RESULT, Result().command())
            if reply:
                self._finish(datagram, Result())
        else:
            self._serve(datagram, datagram.commands[0])

    def _relate(self, noun: str, client: Address, server: Address, done: Done) -> None:
        request = {
            "clientAddress": client.on(self.local.name),
            "serverAddress": server.on(self.local.peer_name),
            "serverFeatureType": self.local.features[client].kind,
        }
        call = Command(f"nodeManagement{noun.capitalize()}RequestCall", {f"{noun}Request": request})
        self._ask(NODE_MANAGEMENT, NODE_MANAGEMENT, Classifier.CALL, call, done, ANSWER_TIMEOUT_S)

    def _ask(
        self,
        source: Address,
        destination: Address,
        classifier: Classifier,
        command: Command,
        done: Done,
        timeout_s: float,
    ) -> None:
        counter = next(self._counters)
        self._requests[counter] = _Request(classifier, destination, done)
        self.timers.start(
            (self, counter), timeout_s, lambda: self._requests.pop(counter).done(None)
        )
        self._transmit(counter, source, destination, classifier, command)

    def _finish(self, answer: Datagram, result: Result) -> None:
        if answer.reference is None or (request := self._requests.get(answer.reference)) is None:
            return
        # Any error ends a request. Success takes the right kind of answer from the right feature.
        reading = request.classifier is Classifier.READ
        expected = (Classifier.REPLY if reading else Classifier.RESULT, request.destination)
        if not result.ok or (answer.classifier, answer.source) == expected:
            del self._requests[answer.reference]
            self.timers.stop((self, answer.reference))
            request.done(result)

    def _serve(self, request: Datagram, command: Command) -> None:
        feature = self.local.features.get(request.destination)
        if feature and request.classifier is Classifier.READ and command.function in feature.reads:
            # We announce no partial reads, so a restricted one gets everything.
            data = feature.reads[command.function]()
            self._answer(request, Classifier.REPLY, Command(command.function, data))
            self.on_read(feature)
            return
        known = set(self.local.subscriptions)
        result = self._carry_out(request, feature, command)
        if request.ack_request or not result.ok:
            self._answer(request, Classifier.RESULT, result.command())
        for server, _ in set(self.local.subscriptions) - known:
            self.on_subscribed(self.local.features[server])

    def _carry_out(self, request: Datagram, feature: Feature | None, command: Command) -> Result:
        if feature is None:
            return Result(Error.DESTINATION_UNKNOWN)
        if request.classifier is Classifier.CALL and command.function in feature.calls:
            return feature.calls[command.function](command)
        if request.classifier is Classifier.WRITE and command.function in feature.writes:
            if (feature.address, request.source) not in self.local.bindings:
                return Result(Error.BINDING_NEEDED)
            return feature.writes[command.function](command)
        return Result(Error.NOT_SUPPORTED)

    def _answer(self, request: Datagram, classifier: Classifier, command: Command) -> None:
        ends = (request.destination, request.source)
        self._transmit(next(self._counters), *ends, classifier, command, request.counter)

    def _transmit(
        self,
        counter: int,
        source: Address,
        destination: Address,
        classifier: Classifier,
        command: Command,
        reference: int | None = None,
    ) -> None:
        datagram = Datagram(
            source,
            destination,
            counter,
            classifier,
            [command],
            reference,
            ack_request=classifier in (Classifier.WRITE, Classifier.CALL),
            source_device=self.local.name,
            destination_device=self.local.peer_name,
        )
        self._send(datagram.to_fields())
