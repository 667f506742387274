"""Who the GWA is, and how the gateway reaches it."""

from smgw.config import Endpoint, read_addresses
from smgw.core import Core
from smgw.dial_out import DialOut, DialSettings
from smgw.toml_table import Table
from smgw.usecases.gwa_change import GwaChange
from wan.address import check_url
from wan.change_routes import gwa_routes
from wan.dial.dialer import Timing


def configure(root: Table) -> DialSettings | None:
    wan = root.table("wan")
    url, on_demand = wan.text("gwa_url", None), wan.flag("on_demand", False)
    port = wan.integer("wakeup_port", 0, 65535, None)
    timing = Timing(
        keepalive_s=wan.integer("keepalive_s", 1, 3600, Timing.keepalive_s),
        stay_s=wan.integer("stay_s", 1, 86400, Timing.stay_s),
    )
    if on_demand and port is None:
        raise wan.error("on_demand", "needs wakeup_port")
    if url is None:
        if port is not None:
            raise wan.error("wakeup_port", "needs gwa_url")
        return None
    addresses = read_addresses(wan, "address", ("127.0.0.1",))
    wake_up = None if port is None else Endpoint(addresses, port)
    try:
        return DialSettings(check_url(url), timing, on_demand, wake_up)
    except ValueError as error:
        raise wan.error("gwa_url", str(error)) from None


async def install(core: Core, settings: DialSettings | None) -> None:
    url = settings.url if settings else None
    gwa = GwaChange(core.config, url, core.keys, core.store, core.clock, core.access)
    await gwa.start()
    core.wan.succession = gwa
    core.wan.routes += gwa_routes(gwa)
    gwa.changed.connect(core.wan.drop_former_gwa)
    if settings:
        dial_out = DialOut(core, settings, gwa)
        core.status.connect(dial_out.add_to_status)
        core.services.append(dial_out.running())
