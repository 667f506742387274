"""Meters that push their telegrams on the optical INFO interface."""

from collections.abc import Mapping

from lmn.faults import MeterFault
from lmn.info import read_info_port
from lmn.telegram import Telegram
from profiles.refusal import Invalid
from profiles.schema.setup_pb2 import Meter
from smgw.meter_ports import MeterHost


class Port:
    def __init__(self, path: str, host: MeterHost) -> None:
        self._path, self._host = path, host
        self._meters: Mapping[str, Meter] = {}

    @staticmethod
    def check(meter_id: str, meter: Meter) -> None:
        if meter.HasField("key"):
            raise Invalid("key: the INFO interface has none")

    def configure(self, meters: Mapping[str, Meter]) -> None:
        self._meters = meters

    async def run(self) -> None:
        await read_info_port(self._path, self._heard, self._fault)

    def _heard(self, telegram: Telegram) -> None:
        for meter_id in self._meters:
            if telegram.is_from(meter_id):
                self._host.heard(meter_id, telegram)
            else:
                other = telegram.meter_id or telegram.server_id.hex()
                cause = f"the port carries telegrams of another meter, {other}"
                self._host.fault(meter_id, cause, "stranger")

    def _fault(self, fault: MeterFault) -> None:
        for meter_id in self._meters:
            self._host.fault(meter_id, str(fault), fault.kind)
