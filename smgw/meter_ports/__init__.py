"""One module for each meter interface, named after it. Each has a class `Port(path, host)`."""

import importlib
from collections.abc import Callable, Collection, Mapping
from typing import Protocol

from lmn.telegram import Telegram
from profiles.schema.setup_pb2 import Meter
from profiles.strict_json import JsonObject
from smgw.store.store import Store

# The kind of state row that holds what must not be forgotten about a meter.
MEMORY = "meter_memory"


class MeterHost(Protocol):
    store: Store
    # By meter id: the latest MEMORY row, which may not be on disk yet when a meter changes ports.
    memories: dict[str, JsonObject]
    # By meter id: the OBIS codes that a limit is being held against.
    watched_registers: Callable[[str], Collection[str]]

    def heard(self, meter_id: str, telegram: Telegram) -> None:
        """A good telegram of this very meter."""

    def fault(self, meter_id: str, cause: str, kind: str) -> None:
        """To be called for as long as it lasts. Faults of one kind are recorded once."""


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
