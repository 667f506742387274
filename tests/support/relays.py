"""A relay module: pymodbus's own server, with a note of every position that its coils take."""

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from han.links.relay.bank import ModbusWiring
from tests.support.ports import spare_port

CONTACTS = ("S1", "S2", "W3", "W4")
FIXED = [
    {"from_w": watts, "on": [contact]}
    for watts, contact in zip((0, 3500, 6000, 10000), CONTACTS, strict=True)
]
ONE_CONTACT = [{"from_w": 4200, "on": []}, {"from_w": 11000, "on": ["S1"]}]
_READ_INPUTS, _WRITES = 2, (5, 15)


class RelayModule:
    def __init__(self, coils=None):
        self.coils = coils or dict(zip(CONTACTS, range(4), strict=True))
        self.port = spare_port()
        # Coils whose contact, as the discrete input of the same number shows it, is welded shut.
        self.welded = set()
        self.errors = {}

    async def start(self, bits=0):
        self.bits, self.history, self.writes = bits, [], 0
        blocks = [[SimData(0, values=[False] * 16, datatype=DataType.BITS)] for _ in range(2)]
        blocks += [[SimData(0, values=0, datatype=DataType.REGISTERS)] for _ in range(2)]
        device = SimDevice(1, simdata=tuple(blocks), action=self._access)
        self._server = ModbusTcpServer(device, address=("127.0.0.1", self.port))
        await self._server.serve_forever(background=True)
        return self

    async def stop(self):
        await self._server.shutdown()

    @property
    def on(self):
        return {name for name, coil in self.coils.items() if self.bits >> coil & 1}

    def config(self, **fields):
        return ModbusWiring(host="127.0.0.1", port=self.port, outputs=self.coils, **fields)

    async def _access(self, function, start, address, count, registers, values):
        if function in self.errors:
            return ExcCodes(self.errors[function])
        if function in _WRITES and values is not None:
            before = self.on
            for coil, on in enumerate(values, address):
                self.bits = self.bits & ~(1 << coil) | bool(on) << coil
            self.writes += 1
            if self.on != before:
                self.history.append(self.on)
        stuck = sum(1 << coil for coil in self.welded) if function == _READ_INPUTS else 0
        registers[0] = self.bits | stuck
        return None
