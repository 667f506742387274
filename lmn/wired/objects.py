"""A base meter's COSEM objects, from tables 12, 25 and 32 of the FNN's Lastenheft Basiszähler."""

from enum import IntEnum

from lmn.obis import obis_bytes


class Class(IntEnum):
    DATA = 1
    REGISTER = 3
    SIGNED_REGISTER = 32768
    SIGNED_TUPLE = 32769
    EXTENDED_REGISTER = 32770


# The attributes after the value, in table 34's order. Plainer registers stop earlier.
SCALER_UNIT, STATUS, CAPTURE_TIME, SIGNATURE = 3, 4, 5, 6
# Table 35. Each of its three registers has a name, a value, and a scaler with its unit.
TUPLE_STATUS, TUPLE_CAPTURE_TIME, TUPLE_SIGNATURE = 2, 3, 4
TUPLE_REGISTERS = (5, 8, 11)


def name(obis: bytes, cosem_class: Class) -> bytes:
    """OBIS code, class, class version."""
    return obis + cosem_class.to_bytes(2) + b"\0"


def data(obis_hex: str) -> bytes:
    return name(bytes.fromhex(obis_hex), Class.DATA)


def _each(cosem_class: Class, *codes: str) -> tuple[bytes, ...]:
    return tuple(name(obis_bytes(f"1-0:{code}*255"), cosem_class) for code in codes)


PUBLIC_KEY = data("01005e310002")  # FBZ_0090
METER_KEY_AND_CERTIFICATE = data("01005e310004")  # FBZ_0348
RESET_KEYS = data("01005e310007")  # FBZ_0097
GATEWAY_CERTIFICATE = data("01005e310008")  # FBZ_0490

STANDARD = (
    *_each(Class.EXTENDED_REGISTER, "1.8.0", "2.8.0"),
    *_each(Class.REGISTER, "16.7.0", "32.7.0", "52.7.0", "72.7.0"),
)
FOUR_QUADRANT = (
    *_each(Class.EXTENDED_REGISTER, "5.8.0", "6.8.0", "7.8.0", "8.8.0"),
    *_each(Class.REGISTER, "5.7.0", "6.7.0", "7.7.0", "8.7.0"),
)
ANGLES = _each(Class.REGISTER, "81.7.1", "81.7.2", "81.7.4", "81.7.15", "81.7.26")
GRID = (
    *_each(Class.REGISTER, "36.7.0", "56.7.0", "76.7.0", "31.7.0", "51.7.0", "71.7.0", "14.7.0"),
    *ANGLES,
)

# Tables 26 and 27: a four-quadrant meter signs +A with R1 and R4, and -A with R2 and R3.
SIGNED_WITH = {
    STANDARD[0][:6]: (FOUR_QUADRANT[0][:6], FOUR_QUADRANT[3][:6]),
    STANDARD[1][:6]: (FOUR_QUADRANT[1][:6], FOUR_QUADRANT[2][:6]),
}
