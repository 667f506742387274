"""What the hub needs of each kind of link. `smgw/links/KIND.py` has it as the class `Links`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from han.links.link import Link, LinkHost
from profiles.refusal import Invalid
from profiles.schema.setup_pb2 import Device
from smgw.core import Core
from smgw.links.hardware import Hardware


class Kind(ABC):
    """One for each gateway, made when a device first needs it."""

    def __init__(self, gateway: Core, hardware: Hardware) -> None:
        self.gateway, self.hardware = gateway, hardware

    @abstractmethod
    def check(self, cls_id: str, device: Device, others: Mapping[str, Device]) -> None:
        """Raises a Refusal before anything is stored. `others` have links of this kind too."""

    @abstractmethod
    def create(self, cls_id: str, device: Device, host: LinkHost) -> Link:
        """Raises a Refusal if the local configuration no longer fits the stored device."""

    def release(self, cls_id: str) -> None:  # noqa: B027
        """The device has been removed, or is about to get a new link."""

    async def close(self) -> None:  # noqa: B027
        """The gateway is stopping, and all links have ended."""


@contextmanager
def fields_of(kind: str) -> Iterator[None]:
    """Completes the name of the field in a refusal from within a link."""
    try:
        yield
    except Invalid as refusal:
        raise Invalid(f"link.{kind}.{refusal}") from None
