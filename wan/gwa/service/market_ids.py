"""The ids by which the market names a grid location (NeLo) or a controllable resource (SR)."""

import re

LOCATION_ID = re.compile(r"[CE][A-Z0-9]{9}[0-9]")
PARTNER_ID = re.compile(r"[0-9]{13}")


def check_digit(location_id: str) -> str:
    """BDEW's rule for identifiers, 6.2: a letter counts as its ASCII code, undivided."""
    values = [int(sign) if sign.isdigit() else ord(sign) for sign in location_id[:10]]
    return str(-(sum(values[0::2]) + 2 * sum(values[1::2])) % 10)
