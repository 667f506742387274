"""Meters on wireless M-Bus, heard through a serial receiver."""

import re

from lmn.wmbus.port import RadioMeter, RadioPort
from profiles.refusal import Invalid
from profiles.schema.setup_pb2 import Meter
from smgw.meter_ports import MeterHost
from smgw.meter_ports.shared_line import Listener, SharedLine

_ID = re.compile(r"(?:[0-9a-f][a-z]{3}[0-9a-f]{2})?[0-9a-f]{8}|[0-9a-f]{16}", re.IGNORECASE)


def _radio_meter(listener: Listener) -> RadioMeter:
    return RadioMeter(listener.meter.key or None, listener.meter.netting, listener)


class Port(SharedLine[RadioMeter]):
    def __init__(self, path: str, host: MeterHost) -> None:
        super().__init__(host, RadioPort(path, self.on_fault), _radio_meter)

    @staticmethod
    def check(meter_id: str, meter: Meter) -> None:
        if not _ID.fullmatch(meter_id):
            raise Invalid(
                "meter_id: a wM-Bus meter goes by its 8 digits, by a printed id such as "
                "1EMH0010599732, or by the server id that `smgw meter decode` prints"
            )
