"""The parts that every gateway has, joined. Features are handed this and take what they need."""

import asyncio
from contextlib import AbstractAsyncContextManager

from han.digest import DigestAuthenticator
from han.principal import Principal
from profiles.strict_json import JsonObject
from smgw.clock import Clock
from smgw.config import Config
from smgw.han_side import HanSide
from smgw.keys import Keys
from smgw.signals import Signal
from smgw.store.store import Store
from smgw.tasks import Tasks
from smgw.timers import Timers
from smgw.usecases.access import Access
from smgw.usecases.acks import Acks
from smgw.usecases.commands import Commands
from smgw.usecases.deliveries import Deliveries
from smgw.usecases.devices import Devices
from smgw.usecases.lifecycle import note_clock_step
from smgw.usecases.limits import Limits
from smgw.usecases.logbook import Logbook
from smgw.usecases.metering import Metering
from smgw.usecases.meters import Meters
from smgw.usecases.monitoring import Monitoring
from smgw.usecases.pins import Pins
from smgw.usecases.reachability import Reachability
from smgw.usecases.repeats import Repeats
from smgw.usecases.revisions import Revisions
from smgw.usecases.serial_ports import SerialPorts
from smgw.usecases.topics import Topics
from smgw.usecases.users import Users
from smgw.wan_side import WanSide


class Core:
    """Only wiring: it has no behaviour of its own."""

    def __init__(
        self, config: Config, keys: Keys, clock: Clock, tasks: Tasks, store: Store, logbook: Logbook
    ) -> None:
        self.config, self.keys, self.clock = config, keys, clock
        self.tasks, self.store, self.logbook = tasks, store, logbook
        self.timers = timers = Timers(clock)
        timers.clock_stepped.connect(lambda step: note_clock_step(store, step))
        self.repeats = repeats = Repeats(store, clock, timers)
        self.serial = serial = SerialPorts(config.serial_ports)

        pins, setup = Pins(), asyncio.Lock()
        self.users = users = Users(store, pins, setup, realm=config.gateway_id)
        self.devices = devices = Devices(store, clock, pins, users, setup)
        self.meters = meters = Meters(store, users, devices, serial)
        self.access = access = Access(store, clock, keys, pins, devices, repeats)
        self.metering = metering = Metering(store, clock, tasks, meters, serial, repeats)

        self.revisions = revisions = Revisions(store, clock, timers, devices)
        self.limits = limits = Limits(store, timers, tasks, devices, revisions)
        self.commands = Commands(config, keys, store, devices, revisions, limits, repeats)
        self.acks = acks = Acks(store, devices, revisions, repeats)
        self.topics = topics = Topics(access, devices, meters, metering, limits, acks)
        self.deliveries = Deliveries(
            store, clock, timers, tasks, devices, revisions, limits, topics.publish
        )
        self.reachability = Reachability(store, clock, timers, devices, topics.publish)
        self.monitoring = Monitoring(
            store, clock, timers, devices, meters, metering, revisions, limits
        )

        digest = DigestAuthenticator(
            config.gateway_id,
            users.hashes_of,
            allow_md5=config.digest_md5,
            monotonic=clock.monotonic,
        )
        self.wan = WanSide(keys, access)
        self.han = HanSide(keys, tasks, access, digest, topics.service, topics.seen)

        self.commands.receiving.connect(self.deliveries.announce)
        acks.answered.connect(self.deliveries.answered)
        topics.wants_notices.connect(self.deliveries.repeat_unanswered)
        topics.device_seen.connect(self.reachability.seen)
        topics.device_connections.connect(self.reachability.connections_changed)
        pins.revoked.connect(self.han.revoke)
        users.revoked.connect(topics.service.disconnect)
        users.password_set.connect(digest.clear_lockout)

        # Listeners add to `GET /v1/status`, and to `GET /v1/time` and the status's "clock".
        self.status: Signal[[JsonObject]] = Signal()
        self.time: Signal[[JsonObject]] = Signal()
        # Listeners add what `GET /v1/tariff` lists for a device or a user.
        self.tariffs_of: Signal[[Principal, list[JsonObject]]] = Signal()
        # Entered once the listeners are up, and left before they close.
        self.services: list[AbstractAsyncContextManager[object]] = []
