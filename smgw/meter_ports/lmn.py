"""Base meters on the wired LMN."""

import time

from lmn.wired.port import WiredPort
from lmn.wired.session import MeterSession
from profiles.meter_id import server_id_of
from profiles.refusal import Invalid
from profiles.schema.setup_pb2 import Meter
from smgw.meter_ports import MeterHost
from smgw.meter_ports.shared_line import Listener, SharedLine
from smgw.tls.certificates import make_identity


def _session(listener: Listener) -> MeterSession:
    return MeterSession(listener.meter.key, listener, make_identity, time.monotonic)


class Port(SharedLine[MeterSession]):
    def __init__(self, path: str, host: MeterHost) -> None:
        super().__init__(host, WiredPort(path, self.on_fault), _session)

    @staticmethod
    def check(meter_id: str, meter: Meter) -> None:
        if not meter.HasField("key"):
            raise Invalid("key: a meter on the LMN needs its pairing key")
        try:
            server_id_of(meter_id)
        except ValueError as error:
            raise Invalid(f"meter_id: {error}") from None
