"""Our own device as one peer sees it: its features, and that peer's subscriptions and bindings."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from han.links.eebus import fields
from han.links.eebus.fields import Fields
from han.links.eebus.spine.datagram import (
    NODE_MANAGEMENT,
    VERSION,
    Address,
    Command,
    Entity,
    Error,
    Result,
)

DISCOVERY = "nodeManagementDetailedDiscoveryData"
USE_CASES = "nodeManagementUseCaseData"
MANUFACTURER = "deviceClassificationManufacturerData"
MOST_RELATIONS = 64


@dataclass(eq=False)
class Feature:
    address: Address
    kind: str
    role: str
    reads: dict[str, Callable[[], Fields]] = field(default_factory=dict)
    writes: dict[str, Callable[[Command], Result]] = field(default_factory=dict)
    calls: dict[str, Callable[[Command], Result]] = field(default_factory=dict)

    def operations(self, function: str) -> Fields:
        read: Fields = {"read": {}} if function in self.reads else {}
        return read | ({"write": {"partial": {}}} if function in self.writes else {})


class LocalDevice:
    def __init__(self, brand: str, model: str, serial: str, device_type: str) -> None:
        self.name = f"d:_n:{brand}_{model}-{serial}"
        self.peer_name = ""
        self.features: dict[Address, Feature] = {}
        # Pairs of our server and the peer's client.
        self.subscriptions: list[tuple[Address, Address]] = []
        self.bindings: list[tuple[Address, Address]] = []
        self._device_type = device_type
        self._entities: dict[Entity, str] = {(0,): "DeviceInformation"}
        self._use_cases: dict[tuple[Entity, str], list[Fields]] = {}

        management = Feature(NODE_MANAGEMENT, "NodeManagement", "special")
        self.features[NODE_MANAGEMENT] = management
        management.reads[DISCOVERY] = self._discovery
        management.reads[USE_CASES] = self._use_case_data
        management.reads["nodeManagementDestinationListData"] = lambda: {
            "nodeManagementDestinationData": [{"deviceDescription": self._description()}]
        }
        for noun, pairs in (("subscription", self.subscriptions), ("binding", self.bindings)):
            stem = f"nodeManagement{noun.capitalize()}"
            management.reads[f"{stem}Data"] = partial(self._relations, noun, pairs)
            management.calls[f"{stem}RequestCall"] = partial(self._relate, noun, pairs)
            management.calls[f"{stem}DeleteCall"] = partial(self._unrelate, noun, pairs)
        self.add((0,), "DeviceClassification", "server").reads[MANUFACTURER] = lambda: {
            "deviceName": model,
            "deviceCode": f"{brand}-{model}",
            "serialNumber": serial,
            "vendorName": brand,
            "brandName": brand,
        }

    def add_entity(self, entity_type: str) -> Entity:
        entity = (len(self._entities),)
        self._entities[entity] = entity_type
        return entity

    def add(self, entity: Entity, kind: str, role: str) -> Feature:
        taken = (address.feature for address in self.features if address.entity == entity)
        address = Address(entity, max(taken, default=0) + 1)
        self.features[address] = Feature(address, kind, role)
        return self.features[address]

    def announce(self, entity: Entity, actor: str, use_case: str, scenarios: range) -> None:
        support = {
            "useCaseName": use_case,
            "useCaseVersion": "1.0.0",
            "useCaseAvailable": True,
            "scenarioSupport": list(scenarios),
            "useCaseDocumentSubRevision": "release",
        }
        self._use_cases.setdefault((entity, actor), []).append(support)

    def _description(self) -> Fields:
        return {
            "deviceAddress": {"device": self.name},
            "deviceType": self._device_type,
            "networkFeatureSet": "smart",
        }

    def _entity_address(self, entity: Entity) -> Fields:
        return {"device": self.name, "entity": list(entity)}

    def _discovery(self) -> Fields:
        entities = [
            {"entityAddress": self._entity_address(entity), "entityType": kind}
            for entity, kind in self._entities.items()
        ]
        features = map(self._describe, self.features.values())
        return {
            "specificationVersionList": {"specificationVersion": [VERSION]},
            "deviceInformation": {"description": self._description()},
            "entityInformation": [{"description": entity} for entity in entities],
            "featureInformation": [{"description": feature} for feature in features],
        }

    def _describe(self, feature: Feature) -> Fields:
        description: Fields = {
            "featureAddress": feature.address.on(self.name),
            "featureType": feature.kind,
            "role": feature.role,
        }
        if functions := [*feature.reads, *feature.calls]:
            description["supportedFunction"] = [
                {"function": name, "possibleOperations": feature.operations(name)}
                for name in functions
            ]
        return description

    def _use_case_data(self) -> Fields:
        information = [
            {"address": self._entity_address(entity), "actor": actor, "useCaseSupport": support}
            for (entity, actor), support in self._use_cases.items()
        ]
        return {"useCaseInformation": information}

    def _relations(self, noun: str, pairs: list[tuple[Address, Address]]) -> Fields:
        entries = [
            {"clientAddress": client.on(self.peer_name), "serverAddress": server.on(self.name)}
            for server, client in pairs
        ]
        return {f"{noun}Entry": entries} if entries else {}

    def _relate(self, noun: str, pairs: list[tuple[Address, Address]], call: Command) -> Result:
        server, client = _ends(fields.child(call.data, f"{noun}Request"))
        if client is None or server not in self.features or self.features[server].role == "client":
            return Result(Error.DESTINATION_UNKNOWN, "there is no such server feature")
        if (server, client) not in pairs:
            if len(pairs) >= MOST_RELATIONS:
                return Result(Error.OVERLOAD, f"too many {noun}s")
            pairs.append((server, client))
        return Result()

    def _unrelate(self, noun: str, pairs: list[tuple[Address, Address]], call: Command) -> Result:
        server, client = _ends(fields.child(call.data, f"{noun}Delete"))
        # An end that is left out stands for all.
        pairs[:] = [(s, c) for s, c in pairs if (server or s, client or c) != (s, c)]
        return Result()


def _ends(relation: Fields) -> tuple[Address | None, Address | None]:
    return (
        Address.parse(fields.child(relation, "serverAddress")),
        Address.parse(fields.child(relation, "clientAddress")),
    )
