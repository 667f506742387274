"""The objects that an emulated meter offers inside TLS (tables 12, 25 and 32)."""

from collections.abc import Mapping
from enum import StrEnum

from audit.meter_signature import SignedRegister
from lmn.emulator.metrology import Metrology
from lmn.emulator.signer import SignedReading, Signer
from lmn.obis import UNIT_CODES, obis_bytes
from lmn.sml.attention import Code
from lmn.sml.codec import Element, boolean, list_of, octets, signed, unsigned
from lmn.sml.parameters import VALUE
from lmn.wired import objects
from lmn.wired.objects import Class, data


class Variant(StrEnum):
    STANDARD = "standard"
    FOUR_QUADRANT = "four-quadrant"
    GRID = "grid"
    FOUR_QUADRANT_GRID = "four-quadrant-grid"


_REGISTERS = {
    Variant.STANDARD: objects.STANDARD,
    Variant.FOUR_QUADRANT: objects.STANDARD + objects.FOUR_QUADRANT,
    Variant.GRID: objects.STANDARD + objects.GRID,
    Variant.FOUR_QUADRANT_GRID: objects.STANDARD + objects.FOUR_QUADRANT + objects.GRID,
}
_ORDERS = {objects.name(obis, Class.DATA) for obis in objects.SIGNED_WITH}
# The maker's INFO data, and the two tamper sensors.
_SWITCHES = dict.fromkeys(map(data, ("01005e310102", "01005e310104", "01005e310109")), False)
# The test LED's quantity, and the power display.
_FOUR_QUADRANT_SWITCHES = {data("01005e31010b"): True, data("01005e310101"): False}


class MeterParameters:
    def __init__(
        self, server_id: bytes, variant: Variant, metrology: Metrology, signer: Signer
    ) -> None:
        self.signs_wrongly = False
        self._server_id = server_id
        self._metrology = metrology
        self._signer = signer
        self._names = _REGISTERS[variant]
        self._four_quadrant = objects.FOUR_QUADRANT[0] in self._names
        self._switches = _SWITCHES | (_FOUR_QUADRANT_SWITCHES if self._four_quadrant else {})
        self._registers: dict[bytes, SignedRegister] = {}

    def measure(self) -> None:
        """All answers in one file are of one moment."""
        self._metrology.advance()
        for value in (*self._metrology.values(), *self._metrology.more_values()):
            obis, unit = obis_bytes(value.obis), UNIT_CODES[value.unit or ""]
            self._registers[obis] = SignedRegister(obis, unit, value.scaler, value.raw)

    def get(self, name: bytes) -> Mapping[int, bytes] | Code:
        obis = name[:6]
        if name in self._names:
            attributes = _attributes(self._registers[obis], VALUE)
            if name == objects.name(obis, Class.EXTENDED_REGISTER):
                attributes[objects.STATUS] = unsigned(self._metrology.status, 4)
                attributes[objects.CAPTURE_TIME] = unsigned(self._metrology.seconds_index, 4)
            return attributes
        signed_class = Class.SIGNED_TUPLE if self._four_quadrant else Class.SIGNED_REGISTER
        if name == objects.name(obis, signed_class) and (reading := self._signer.fetch(obis)):
            return self._signed_attributes(reading)
        value = self._data().get(name)
        return {VALUE: value} if value else Code.REQUEST_NOT_CARRIED_OUT  # FBZ_0362, FBZ_0105

    def set(self, name: bytes, value: Element) -> Code:
        if name not in _ORDERS and name not in self._switches:
            known = name in self._names or name in self._data()
            return Code.CANNOT_BE_WRITTEN if known else Code.REQUEST_NOT_CARRIED_OUT
        if not isinstance(value, bool):
            return Code.VALUE_OUT_OF_RANGE  # FBZ_0075
        if name in self._switches:
            self._switches[name] = value
            return Code.DONE
        return self._order(name[:6]) if value else Code.UNSPECIFIED_ERROR  # FBZ_0104

    def _order(self, obis: bytes) -> Code:
        companions = objects.SIGNED_WITH[obis] if self._four_quadrant else ()
        registers = [self._registers[code] for code in (obis, *companions)]
        if self._signer.order(self._metrology.seconds_index, self._metrology.status, registers):
            return Code.DONE
        return Code.NOT_POSSIBLE_RIGHT_NOW

    def _data(self) -> dict[bytes, bytes]:
        return {
            data("01005e310001"): unsigned(self._metrology.seconds_index, 4),
            data("0100600500ff"): unsigned(self._metrology.status, 4),
            data("010060320101"): octets(self._server_id[2:5]),
            data("0100600100ff"): octets(self._server_id),
            data("010000020000"): octets(b"smgw emulator"),
            objects.PUBLIC_KEY: octets(self._signer.public_key_bytes),
            **{name: boolean(on) for name, on in self._switches.items()},
        }

    def _signed_attributes(self, reading: SignedReading) -> dict[int, bytes]:
        status, time = unsigned(reading.status, 4), unsigned(reading.seconds_index, 4)
        signature = octets(reading.signature[::-1] if self.signs_wrongly else reading.signature)
        if not self._four_quadrant:
            rest = {
                objects.STATUS: status,
                objects.CAPTURE_TIME: time,
                objects.SIGNATURE: signature,
            }
            return _attributes(reading.registers[0], VALUE) | rest
        attributes = {
            objects.TUPLE_STATUS: status,
            objects.TUPLE_CAPTURE_TIME: time,
            objects.TUPLE_SIGNATURE: signature,
        }
        for first, register in zip(objects.TUPLE_REGISTERS, reading.registers, strict=True):
            attributes |= {first: octets(register.obis), **_attributes(register, first + 1)}
        return attributes


def _attributes(register: SignedRegister, first: int) -> dict[int, bytes]:
    """Its value, and then its scaler and unit."""
    has_sign = register.unit in (UNIT_CODES["W"], UNIT_CODES["°"])
    value = signed(register.value, 8) if has_sign else unsigned(register.value, 8)
    return {
        first: value,
        first + 1: list_of(signed(register.scaler, 1), unsigned(register.unit, 1)),
    }
