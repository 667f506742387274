"""The demo's controllable device."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass

from cryptography.hazmat.primitives.asymmetric.types import PublicKeyTypes

from han.reference_device import ReferenceDevice
from profiles.strict_json import JsonObject
from smgw.demo.site import Site

RATED_POWER_W = 11_000


@dataclass(frozen=True)
class DemoDevice:
    cls_id: str
    # What the story says of it, and which record shows that it took an order.
    arrival: str
    answer_event: str
    answer: str
    # The most that it would draw now.
    allowed_w: Callable[[], int]
    signing_key: PublicKeyTypes | None = None


@asynccontextmanager
async def native_device(site: Site, settings: JsonObject) -> AsyncIterator[DemoDevice]:
    cls_id, allowed_w = "wallbox-1", RATED_POWER_W
    identity, certificate, key = site.make_party(cls_id)
    pinned = {"certificate_pem": identity.certificate_pem.decode()}
    await site.gwa.put(f"/v1/devices/{cls_id}", settings | pinned)

    def obey(limit: JsonObject) -> None:
        nonlocal allowed_w
        if limit["direction"] == "CONSUMPTION":
            allowed_w = min(limit.get(name, RATED_POWER_W) for name in ("power_w", "setpoint_w"))

    device = ReferenceDevice(
        cls_id,
        host="127.0.0.1",
        han_port=site.han_port,
        mqtt_port=site.mqtt_port,
        certificate=certificate,
        key=key,
        trust=site.tls_pem,
        on_limit=obey,
    )
    await asyncio.to_thread(device.start)
    try:
        yield DemoDevice(
            cls_id,
            "connects by MQTT with the certificate that the GWA has pinned",
            "PROFILE_CONFIRMED",
            "fetches it and confirms it with its own signature",
            lambda: min(allowed_w, RATED_POWER_W),
            identity.key.public_key(),
        )
    finally:
        await asyncio.to_thread(device.stop)


@asynccontextmanager
async def eebus_device(site: Site, settings: JsonObject) -> AsyncIterator[DemoDevice]:
    from smgw.eebus_node import simulated_system

    cls_id = "heat-pump-1"
    gateway_ski = bytes.fromhex((await site.gwa.get("/v1/status"))["eebus"]["ski"])
    async with simulated_system(gateway_ski) as pump:
        link = {
            "ski": pump.node.info.ski.hex(),
            "address": f"127.0.0.1:{pump.node.port}",
            "failsafe_consumption_w": 4200,
            "failsafe_duration_s": 7200,
        }
        await site.gwa.put(f"/v1/devices/{cls_id}", settings | {"link": {"eebus": link}})
        await site.await_record("LIMIT_ACCEPTED")
        yield DemoDevice(
            cls_id,
            "is reached over EEBUS, by the SKI that the GWA has pinned",
            "LIMIT_ACCEPTED",
            "gets the limit over EEBUS and accepts it",
            lambda: int(pump.plant.power_w),
        )
