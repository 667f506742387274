"""Links through relay contacts."""

import asyncio
from collections.abc import Mapping

from audit.schema.record_pb2 import LINK_FAULT, Record
from han.links.link import Link, LinkHost
from han.links.relay.bank import Rejected, Unreachable
from han.links.relay.coding import Coding, Position, ordered
from han.links.relay.link import ContactLink, Timing
from profiles.refusal import Conflict, Invalid
from profiles.schema.link_pb2 import RelayLink
from profiles.schema.setup_pb2 import Device
from smgw.core import Core
from smgw.links.hardware import Hardware
from smgw.links.kind import Kind, fields_of

_TIMING = Timing()


class Links(Kind):
    def __init__(self, gateway: Core, hardware: Hardware) -> None:
        super().__init__(gateway, hardware)
        self._banks = {name: wiring.open() for name, wiring in hardware.banks.items()}
        self._keepers: list[asyncio.Task[None]] = []
        self._keep_unused(after_s=0)

    def check(self, cls_id: str, device: Device, others: Mapping[str, Device]) -> None:
        link = device.link.relay
        self._coding(link)
        # STB_0262
        for other_id, other in others.items():
            if shared := ordered(
                _contacts(link, link.bank) & _contacts(other.link.relay, link.bank)
            ):
                raise Conflict(
                    f"link.relay.steps: {shared[0]} of {link.bank} is in use by device {other_id}"
                )

    def create(self, cls_id: str, device: Device, host: LinkHost) -> Link:
        link = device.link.relay
        coding = self._coding(link)
        return ContactLink(self._banks[link.bank], coding, link.direction, host, _TIMING)

    def release(self, cls_id: str) -> None:
        # Its link may still be finishing a switch.
        self._keep_unused(after_s=_TIMING.switch_within_s)

    async def close(self) -> None:
        for keeper in self._keepers:
            keeper.cancel()
        for bank in self._banks.values():
            bank.close()

    def _coding(self, link: RelayLink) -> Coding:
        with fields_of("relay"):
            if (wiring := self.hardware.banks.get(link.bank)) is None:
                named = ", ".join(self.hardware.banks) or "none"
                raise Invalid(f"bank: {link.bank} is not a bank of this gateway; it has {named}")
            coding = Coding(link)
            if missing := ordered(coding.contacts - set(wiring.outputs)):
                raise Invalid(f"steps: the bank {link.bank} has no contact {missing[0]}")
            return coding

    def _keep_unused(self, after_s: float) -> None:
        for keeper in self._keepers:
            keeper.cancel()
        self._keepers = [
            self.gateway.tasks.spawn(self._keep_defaults(name, after_s))
            for name, wiring in self.hardware.banks.items()
            if wiring.unused
        ]

    async def _keep_defaults(self, name: str, after_s: float) -> None:
        """STB_0532. By the stored devices, so that a link that cannot run keeps its contacts."""
        await asyncio.sleep(after_s)
        devices = self.gateway.devices
        while True:
            try:
                for contact, on in self.hardware.banks[name].unused.items():
                    links = (devices.known(cls_id).settings.link.relay for cls_id in devices)
                    if not any(contact in _contacts(link, name) for link in links):
                        await self._banks[name].write({contact: on})
            except (Unreachable, Rejected) as error:
                reason = f"the unused contacts of {name}: {error}"
                self.gateway.repeats.note(Record(event=LINK_FAULT, reason=reason))
            await asyncio.sleep(_TIMING.refresh_s)


def _contacts(link: RelayLink, bank: str) -> Position:
    return frozenset(contact for step in link.steps for contact in step.on if link.bank == bank)
