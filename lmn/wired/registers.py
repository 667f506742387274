"""From a register's attributes to its value."""

from audit.meter_signature import SignedRegister
from lmn.obis import UNITS, obis_text
from lmn.sml.codec import Element, SmlError
from lmn.sml.lists import read_scaler
from lmn.sml.messages import fields
from lmn.sml.parameters import VALUE, Attributes
from lmn.telegram import Value
from lmn.wired import objects
from profiles.schema.meter_signature_pb2 import MeterSignature


def _number(element: Element, what: str) -> int:
    if not isinstance(element, int) or isinstance(element, bool):
        raise SmlError(f"{what} is not a number")
    return int(element)


def unsigned32(element: Element, what: str) -> int:
    if not 0 <= (number := _number(element, what)) < 2**32:
        raise SmlError(f"{what} does not fit 32 bits")
    return number


def read_register(obis: Element, value: Element, scaler_unit: Element) -> SignedRegister:
    if not isinstance(obis, bytes) or len(obis) != 6:
        raise SmlError("a register's name is not 6 bytes long")
    scaler, unit = fields(scaler_unit, 2, "a scaler with its unit")
    return SignedRegister(
        obis, _number(unit, "a unit"), read_scaler(scaler), _number(value, "a register's value")
    )


def as_value(
    register: SignedRegister, status: int | None, signature: MeterSignature | None = None
) -> Value:
    unit = UNITS.get(register.unit)
    return Value(obis_text(register.obis), register.value, register.scaler, unit, status, signature)


def read_value(name: bytes, attributes: Attributes) -> Value | None:
    register = read_register(name[:6], attributes.get(VALUE), attributes.get(objects.SCALER_UNIT))
    if register.value == -1 and name in objects.ANGLES:
        return None  # FBZ_0501: the angle cannot be worked out.
    status = attributes.get(objects.STATUS)
    return as_value(register, None if status is None else unsigned32(status, "a status word"))
