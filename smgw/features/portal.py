"""The consumer's portal, and the history behind its chart."""

from collections.abc import Mapping
from contextlib import AsyncExitStack

from han.portal.household import EebusIdentity
from han.portal.routes import portal_routes
from smgw.core import Core
from smgw.features.eebus import node_info
from smgw.toml_table import Table
from smgw.usecases.day_tracks import DayTracks
from smgw.usecases.households import Households
from smgw.usecases.power_history import PowerHistory

TEMPLATE = """\
[portal.partners]
# The names under which the portal shows market partner ids.
#9900000000003 = "Musterstadt Netz"
"""


def configure(root: Table) -> Mapping[str, str]:
    table = root.table("portal").table("partners")
    return {partner_id: table.text(partner_id) for partner_id in table}


async def install(core: Core, partners: Mapping[str, str]) -> None:
    store, clock = core.store, core.clock
    tracks = DayTracks(store, clock, core.config.retention_days)
    history = PowerHistory(
        store, clock, core.timers, core.devices, core.meters, core.metering, core.limits, tracks
    )
    node = node_info(core.keys)
    households = Households(core, history, EebusIdentity(node.ski, node.qr_text))
    core.han.routes += portal_routes(households, partners)
    at_stop = AsyncExitStack()
    at_stop.callback(history.save)
    core.services.append(at_stop)
