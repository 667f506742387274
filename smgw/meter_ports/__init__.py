"""One module for each meter interface, named after it. Each has a class `Port(path, host)`."""

import importlib
from collections.abc import Mapping
from typing import Protocol

from lmn.telegram import Telegram
from profiles.schema.setup_pb2 import Meter
from smgw.store.store import Store


class MeterHost(Protocol):
    store: Store

    def heard(self, meter_id: str, telegram: Telegram) -> None:
        """A good telegram of this very meter."""

    def fault(self, meter_id: str, cause: str) -> None:
        """Recorded once for as long as it lasts."""


class MeterPort(Protocol):
    def __init__(self, path: str, host: MeterHost) -> None: ...

    @staticmethod
    def check(meter_id: str, meter: Meter) -> None:
        """Raises `Invalid` if this interface cannot read such a meter."""

    def configure(self, meters: Mapping[str, Meter]) -> None:
        """All meters on the port, by id. Called before `run`, and then at every change."""

    async def run(self) -> None:
        """Until cancelled."""


def port_class(interface: Meter.Interface) -> type[MeterPort]:
    module = importlib.import_module(f"{__name__}.{Meter.Interface.Name(interface).lower()}")
    port: type[MeterPort] = module.Port
    return port
