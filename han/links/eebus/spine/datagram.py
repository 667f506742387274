"""A SPINE message: who says what to whom."""

from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from typing import NamedTuple, Self

from han.links.eebus import fields
from han.links.eebus.fields import Fields, ProtocolError

VERSION = "1.3.0"
_DEEPEST_ENTITY = 16

Entity = tuple[int, ...]


def parse_entity(address: Fields) -> Entity:
    """Empty if there is none."""
    parts = fields.items(address, "entity")
    valid = len(parts) <= _DEEPEST_ENTITY and all(fields.integer(n) is not None for n in parts)
    return tuple(parts) if valid else ()


class Address(NamedTuple):
    """A feature. Which device it is on follows from the connection."""

    entity: Entity
    feature: int

    @classmethod
    def parse(cls, address: Fields) -> Self | None:
        entity, feature = parse_entity(address), fields.integer(address, "feature")
        return cls(entity, feature) if entity and feature is not None else None

    def on(self, device: str) -> Fields:
        named = {"device": device} if device else {}
        return {**named, "entity": list(self.entity), "feature": self.feature}


NODE_MANAGEMENT = Address((0,), 0)


class Classifier(StrEnum):
    READ = "read"
    REPLY = "reply"
    NOTIFY = "notify"
    WRITE = "write"
    CALL = "call"
    RESULT = "result"


class Error(IntEnum):
    NONE = 0
    GENERAL_ERROR = 1
    TIMEOUT = 2
    OVERLOAD = 3
    DESTINATION_UNKNOWN = 4
    DESTINATION_UNREACHABLE = 5
    NOT_SUPPORTED = 6
    REJECTED = 7
    FILTER_COMBINATION_NOT_SUPPORTED = 8
    BINDING_NEEDED = 9


class Result(NamedTuple):
    error: int = Error.NONE
    description: str = ""

    @property
    def ok(self) -> bool:
        return self.error == Error.NONE

    def __str__(self) -> str:
        known = self.error in tuple(Error)
        name = Error(self.error).name.lower().replace("_", " ") if known else "unknown"
        return f"error {self.error} ({name})" + (self.description and f": {self.description}")

    def command(self) -> "Command":
        described = {"description": self.description} if self.description else {}
        return Command("resultData", {"errorNumber": int(self.error), **described})


@dataclass(frozen=True)
class Command:
    function: str
    data: Fields = field(default_factory=dict)
    filters: list[Fields] = field(default_factory=list)

    @classmethod
    def parse(cls, command: Fields) -> Self:
        names = [name for name in command if name not in ("function", "filter")]
        # Unknown fields may stand beside the function, whose name says what it is.
        likely = [name for name in names if name.endswith(("Data", "Call"))]
        function = fields.text(command, "function") or next(iter(likely or names), "")
        return cls(function, fields.child(command, function), fields.children(command, "filter"))

    def to_fields(self) -> Fields:
        restriction = {"function": self.function, "filter": self.filters} if self.filters else {}
        return {**restriction, self.function: self.data}


@dataclass(frozen=True)
class Datagram:
    source: Address
    destination: Address
    counter: int
    classifier: Classifier
    commands: list[Command]
    reference: int | None = None
    ack_request: bool = False
    source_device: str = ""
    destination_device: str = ""

    @classmethod
    def parse(cls, payload: Fields) -> Self:
        header = fields.child(payload, "datagram", "header")
        source = Address.parse(fields.child(header, "addressSource"))
        destination = Address.parse(fields.child(header, "addressDestination"))
        counter = fields.integer(header, "msgCounter")
        classifier = fields.text(header, "cmdClassifier")
        commands = fields.children(payload, "datagram", "payload", "cmd")
        if source is None or destination is None:
            raise ProtocolError("a datagram lacks a valid addressSource or addressDestination")
        if counter is None:
            raise ProtocolError("a datagram lacks a valid msgCounter")
        if classifier not in tuple(Classifier):
            raise ProtocolError(f"a datagram has the unknown cmdClassifier {classifier!r}")
        if not commands:
            raise ProtocolError("a datagram has no cmd")
        return cls(
            source,
            destination,
            counter,
            Classifier(classifier),
            [Command.parse(command) for command in commands],
            fields.integer(header, "msgCounterReference"),
            bool(fields.flag(header, "ackRequest")),
            fields.text(header, "addressSource", "device"),
            fields.text(header, "addressDestination", "device"),
        )

    def result(self) -> Result:
        data = self.commands[0].data
        error = fields.integer(data, "errorNumber")
        if self.commands[0].function != "resultData" or error is None:
            raise ProtocolError("a result lacks a valid errorNumber")
        return Result(error, fields.text(data, "description"))

    def to_fields(self) -> Fields:
        header = {
            "specificationVersion": VERSION,
            "addressSource": self.source.on(self.source_device),
            "addressDestination": self.destination.on(self.destination_device),
            "msgCounter": self.counter,
            "msgCounterReference": self.reference,
            "cmdClassifier": str(self.classifier),
            "ackRequest": self.ack_request or None,
        }
        return {
            "datagram": {
                "header": {name: value for name, value in header.items() if value is not None},
                "payload": {"cmd": [command.to_fields() for command in self.commands]},
            }
        }
