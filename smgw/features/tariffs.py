"""Time-of-use tariffs (TAF2)."""

from contextlib import AsyncExitStack

from han.tariff_routes import tariff_routes
from profiles.schema.tariff_pb2 import Tariff
from smgw.core import Core
from smgw.usecases.tariff_stages import TariffStages
from smgw.usecases.tariffs import Tariffs
from wan.routes import collection_routes


async def install(core: Core, settings: None) -> None:
    tariffs = Tariffs(core.store, core.clock, core.devices, core.meters)
    stages = TariffStages(
        core.clock, core.timers, core.devices, core.meters, tariffs, core.topics.publish
    )
    stages.announce_all()
    core.metering.telegram.connect(tariffs.count)
    core.tariffs_of.connect(lambda who, found: found.extend(stages.listing(who)["tariffs"]))
    core.wan.routes += collection_routes("tariffs", "id", Tariff, tariffs)
    core.han.routes += tariff_routes(stages)
    at_stop = AsyncExitStack()
    at_stop.callback(tariffs.save_all)
    core.services.append(at_stop)
