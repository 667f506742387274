"""How registers and units are named: OBIS codes and the unit numbers of DLMS."""

import re
from functools import lru_cache

IMPORT_ENERGY = "1-0:1.8.0*255"
EXPORT_ENERGY = "1-0:2.8.0*255"
ACTIVE_POWER = "1-0:16.7.0*255"

UNITS = {
    1: "a", 2: "mo", 3: "wk", 4: "d", 5: "h", 6: "min", 7: "s", 8: "°", 9: "°C", 11: "m",
    12: "m/s", 13: "m³", 14: "m³", 15: "m³/h", 16: "m³/h", 17: "m³/d", 18: "m³/d", 19: "l",
    20: "kg", 23: "Pa", 24: "bar", 25: "J", 26: "J/h", 27: "W", 28: "VA", 29: "var", 30: "Wh",
    31: "VAh", 32: "varh", 33: "A", 34: "C", 35: "V", 38: "Ω", 41: "T", 44: "Hz", 45: "1/(Wh)",
    46: "1/(varh)", 47: "1/(VAh)", 48: "V²h", 49: "A²h", 52: "K", 56: "%", 57: "Ah", 70: "dBm",
}  # fmt: skip
UNIT_CODES = {name: code for code, name in UNITS.items()}


@lru_cache(maxsize=512)
def obis_text(code: bytes) -> str:
    return "{}-{}:{}.{}.{}*{}".format(*code)


def obis_bytes(text: str) -> bytes:
    return bytes(map(int, re.split(r"[-:.*]", text)))
