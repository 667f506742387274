"""The text of a device's QR code: `SHIP;SKI:<ski>;ID:<id>;…;ENDSHIP;`."""

import re
from dataclasses import dataclass

from profiles.refusal import Invalid

_SKI = re.compile(r"(?:^|;)\s*SKI\s*:([^;,]*)", re.IGNORECASE)
_NOMINAL_POWER = re.compile(r";\s*NOMINALPOWER\s*:\s*-?(\d{1,9})\s*,\s*(\d{1,9})\s*(?:;|$)", re.I)


@dataclass(frozen=True)
class DeviceCode:
    ski: str
    rated_power_w: int | None


def read_qr(text: str) -> DeviceCode:
    """Other fields are passed over. No refusal quotes the text: it may hold a PIN or a secret."""
    text = text.strip("\ufeff \t\r\n\"'")
    if not re.match(r"SHIP\s*;", text, re.IGNORECASE):
        raise Invalid("the QR code's text does not begin with SHIP;")
    skis = {re.sub(r"[\s:-]", "", ski).lower() for ski in _SKI.findall(text)}
    if len(skis) != 1:
        raise Invalid(f"the QR code's text has {'more than one' if skis else 'no'} SKI field")
    ski = skis.pop()
    if not re.fullmatch(r"[0-9a-f]{40}", ski):
        raise Invalid(f"the QR code's SKI must be 40 hex digits; it has {len(ski)} characters")
    # Production, then consumption. With both, no single rating follows.
    power = _NOMINAL_POWER.search(text)
    ratings = {int(watts) for watts in power.groups()} - {0} if power else set()
    return DeviceCode(ski, ratings.pop() if len(ratings) == 1 else None)
