"""What the peer says it is: its features and its use cases."""

from dataclasses import dataclass
from typing import NamedTuple

from han.links.eebus import fields
from han.links.eebus.fields import Fields, ProtocolError
from han.links.eebus.spine.datagram import Address, Entity, parse_entity

MOST_FEATURES = MOST_OFFERS = 512


class Offer(NamedTuple):
    actor: str
    use_case: str
    # Empty where the device does not say, as before SPINE 1.3.
    entity: Entity
    available: bool


@dataclass
class RemoteDevice:
    # Each is None until the peer has told us.
    servers: dict[Address, str] | None = None
    offers: list[Offer] | None = None

    def learn_features(self, discovery: Fields) -> None:
        self.servers = {}
        for information in fields.children(discovery, "featureInformation"):
            feature = fields.child(information, "description")
            address = Address.parse(fields.child(feature, "featureAddress"))
            if address and fields.text(feature, "role") == "server":
                self.servers[address] = fields.text(feature, "featureType")
        if len(self.servers) > MOST_FEATURES:
            raise ProtocolError(f"the peer announces more than {MOST_FEATURES} server features")

    def learn_use_cases(self, use_cases: Fields) -> None:
        offers = (
            Offer(
                fields.text(information, "actor"),
                fields.text(support, "useCaseName"),
                parse_entity(fields.child(information, "address")),
                fields.flag(support, "useCaseAvailable") is not False,
            )
            for information in fields.children(use_cases, "useCaseInformation")
            for support in fields.children(information, "useCaseSupport")
        )
        # Real devices repeat themselves.
        self.offers = list(dict.fromkeys(offers))
        if len(self.offers) > MOST_OFFERS:
            raise ProtocolError(f"the peer announces more than {MOST_OFFERS} use cases")

    def server(self, entity: Entity, feature_type: str) -> Address | None:
        """The entity's own feature of that type, or else that of its nearest parent."""
        found = [a for a in self._all(feature_type) if entity[: len(a.entity)] == a.entity]
        return max(found, key=lambda address: len(address.entity), default=None)

    def instances(self, actor: str, use_case: str, feature_type: str) -> list[Address]:
        """The feature of that type in each entity that plays the actor, whatever its own type."""
        offers = [o for o in self.offers or () if (o.actor, o.use_case) == (actor, use_case)]
        # One that is marked unavailable is still worth a try, if there is no other.
        offers = [offer for offer in offers if offer.available] or offers
        features = self._all(feature_type)
        found: set[Address] = set()
        for entity in {offer.entity for offer in offers}:
            below = [each for each in features if each.entity[: len(entity)] == entity]
            found.update([each for each in below if each.entity == entity][:1] or below)
        return sorted(found)

    def offered(self) -> list[str]:
        return list(dict.fromkeys(f"{o.use_case} as {o.actor}" for o in self.offers or ()))

    def _all(self, feature_type: str) -> list[Address]:
        return [address for address, kind in (self.servers or {}).items() if kind == feature_type]
