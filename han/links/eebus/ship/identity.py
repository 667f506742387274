"""How a SHIP node names itself: in mDNS, in the handshake and in its QR code."""

from dataclasses import dataclass

PATH = "/ship/"


@dataclass(frozen=True)
class NodeInfo:
    """The defaults are the gateway's. All follows from the key, so it lasts as long as that."""

    ski: bytes
    brand: str = "smgw"
    model: str = "Gateway"
    # EEBUS_100 prescribes this type and category for the box that brings the grid's limits.
    kind: str = "FNN Steuerbox"
    category: int = 1

    @property
    def serial(self) -> str:
        return self.ski[:6].hex()

    @property
    def ship_id(self) -> str:
        return f"{self.brand}-{self.model}-{self.serial}"

    @property
    def txt_record(self) -> dict[str, str]:
        return {
            "txtvers": "1",
            "id": self.ship_id,
            "path": PATH,
            "ski": self.ski.hex(),
            "register": "false",
            "ecc": "true",
            "brand": self.brand,
            "type": self.kind,
            "model": self.model,
            "serial": self.serial,
            "cat": str(self.category),
        }

    @property
    def qr_text(self) -> str:
        record = self.txt_record
        names = ("ski", "id", "brand", "type", "model", "serial", "cat")
        return "SHIP;" + "".join(f"{name.upper()}:{record[name]};" for name in names) + "ENDSHIP;"
