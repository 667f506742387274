"""The gateway's EEBUS identity, which is shown before any link exists, and its SHIP settings."""

from dataclasses import dataclass

from audit.certificates import ski
from han.links.eebus.ship.identity import NodeInfo
from smgw.core import Core
from smgw.keys import Keys
from smgw.toml_table import Table

TEMPLATE = """\
[eebus]
# Opened on the HAN's addresses once a device has an EEBUS link. 0: a free port, told by mDNS.
#port = 0
# Without mDNS, each link needs the device's address, and most devices cannot find the gateway.
#mdns = true
"""


@dataclass(frozen=True)
class Settings:
    port: int
    mdns: bool


def configure(root: Table) -> Settings:
    table = root.table("eebus")
    return Settings(table.integer("port", 0, 65535, 0), table.flag("mdns", True))


def node_info(keys: Keys) -> NodeInfo:
    return NodeInfo(ski(keys.eebus.certificate.public_key()))


def identity_document(info: NodeInfo) -> dict[str, str]:
    return {"ski": info.ski.hex(), "ship_id": info.ship_id, "qr_text": info.qr_text}


async def install(core: Core, settings: Settings) -> None:
    document = identity_document(node_info(core.keys))
    core.status.connect(lambda status: status.update(eebus=document))
