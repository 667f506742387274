"""NTP inside TLS on the HAN's HTTPS port, and how good the gateway's time is."""

import asyncio
from collections.abc import Collection
from functools import partial

from han.ntp import NtpService, starts_request
from han.principal import Role
from han.switchboard import HangUp, certificate_of
from profiles.strict_json import JsonObject
from smgw import kernel_clock
from smgw.api import time_document
from smgw.core import Core
from smgw.usecases.legal_time import LegalTime
from wan.han_service_routes import time_routes


async def install(core: Core, settings: None) -> None:
    legal_time = LegalTime(core.store, core.clock, kernel_clock.max_error)

    def claim(
        roles: Collection[Role], transport: asyncio.Transport, first_byte: int | None
    ) -> asyncio.Protocol | None:
        if first_byte is None or not starts_request(first_byte):
            return None
        der = certificate_of(transport)
        if der is None:
            core.access.denied("NTP needs a client certificate")
        return NtpService(legal_time.read) if der and core.access.admit(der, roles) else HangUp()

    def add_warning(status: JsonObject) -> None:
        if warning := legal_time.warning():
            status["warnings"].append(warning)

    core.han.claims.append(claim)
    core.wan.routes += time_routes(legal_time.compare, partial(time_document, core))
    core.time.connect(legal_time.describe)
    core.status.connect(add_warning)
