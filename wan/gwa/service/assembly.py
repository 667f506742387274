"""Puts the parts of `smgw gwa serve` together. The caller brings TLS, listeners and the state."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial

import aiohttp
from aiohttp import web
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding

from profiles.times import Micros
from wan.gwa.client import open_session
from wan.gwa.hub import Hub
from wan.gwa.service.api import Api
from wan.gwa.service.courier import Courier
from wan.gwa.service.desk import OrderDesk
from wan.gwa.service.fleet import Fleet
from wan.gwa.service.jobs import Jobs
from wan.gwa.service.settings import Settings
from wan.gwa.service.state import State
from wan.gwa.service.upkeep import keep_up
from wan.gwa.service.witness import Witness
from wan.http_log import http_log


@dataclass(frozen=True)
class Entrance:
    """For a TLS server: whom to let in by certificate, and what then speaks to them."""

    admit: Callable[[bytes], bool]
    accept: Callable[[], asyncio.Protocol]


@asynccontextmanager
async def running(
    settings: Settings,
    state: State,
    certificate: x509.Certificate,
    key: ec.EllipticCurvePrivateKey,
    context_trusting: Callable[[Sequence[x509.Certificate]], ssl.SSLContext],
    now: Callable[[], Micros],
) -> AsyncIterator[tuple[Entrance, Entrance]]:
    """The entrances for the API and for gateways that dial in."""
    async with AsyncExitStack() as stack:

        def session_trusting(certificates: Sequence[x509.Certificate]) -> aiohttp.ClientSession:
            session = open_session(context_trusting(certificates))
            stack.push_async_callback(session.close)
            return session

        hub = await stack.enter_async_context(Hub())
        fleet = Fleet(settings.gateways, hub, session_trusting, certificate, key, now)
        couriers = {
            name: Courier(partner, session_trusting(partner.callback_certificates), state, now)
            for name, partner in settings.partners.items()
        }
        timing, jobs = settings.timing, Jobs()
        stack.push_async_callback(jobs.stop)
        witness = Witness(fleet, state, await state.witnessed(), timing.witness_every_s, now)
        desk = OrderDesk(settings, state, fleet, couriers, witness, jobs, now)
        await desk.resume()
        jobs.start("forgetting old orders", desk.forget_old_orders)
        for name, courier in couriers.items():
            jobs.start(f"answering {name}", courier.run)
        for name in settings.gateways:
            jobs.start(f"witnessing {name}", partial(witness.watch, name))
            upkeep = partial(keep_up, fleet, name, timing.upkeep_every_s, now)
            jobs.start(f"upkeep at {name}", upkeep)

        partners = {
            each.public_bytes(Encoding.DER): partner.id
            for partner in settings.partners.values()
            for each in partner.certificates
        }
        api = Api(certificate.public_bytes(Encoding.DER), partners, desk, fleet, witness, now)
        server = web.Server(
            api.answer,
            access_log=None,
            logger=http_log,
            # The defaults let each connection hold a megabyte of headers.
            max_headers=64,
            max_field_size=4096,
            handler_cancellation=True,
            auto_decompress=False,
            keepalive_timeout=120,
        )
        stack.push_async_callback(server.shutdown, 0.5)
        yield Entrance(api.knows, server), Entrance(hub.knows, hub.accept)
