"""Proxy channels from opening to closing. No byte passes before the opening is on record."""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass, field

from audit.certificates import fingerprint
from audit.receipt import Receipt
from audit.schema.record_pb2 import PROXY_CLOSED, PROXY_FAILED, PROXY_OPENED, Event, Record
from han.proxy.relay import Leg, relay
from han.switchboard import certificate_of
from profiles.refusal import Conflict, Refusal, TooFast
from profiles.schema.han_services_pb2 import Proxy
from profiles.strict_json import JsonObject
from smgw.clock import Clock
from smgw.store.store import Store
from smgw.tasks import Tasks
from smgw.usecases.devices import Devices
from smgw.usecases.proxies import Proxies
from smgw.usecases.proxy_dialling import Dialler
from smgw.usecases.repeats import Repeats

MAX_OPEN = 4
# Each channel costs two records, so a pair may open this many at once and then one in each pause.
OPENINGS_AT_ONCE, OPENING_PAUSE_S = 30, 60

Tell = Callable[[Receipt | Refusal], object]


@dataclass(eq=False)
class _Channel:
    proxy_id: str
    proxy: Proxy
    form: str
    device: Leg | None
    # Who asked for it, until they have their answer.
    asker: Tell | None
    participant: Leg | None = None
    opened: Record | None = None
    # Done, with the reason, when the gateway ends it.
    cut: asyncio.Future[str] = field(default_factory=asyncio.Future)

    def tell(self, outcome: Receipt | Refusal) -> None:
        asker, self.asker = self.asker, None
        if asker:
            asker(outcome)

    def record(self, event: Event, reason: str | None = None) -> Record:
        details = {"proxy_id": self.proxy_id, "address": self.proxy.address, "form": self.form}
        return Record(event=event, cls_id=self.proxy.cls_id, reason=reason, details=details)


class Channels:
    def __init__(
        self,
        store: Store,
        clock: Clock,
        tasks: Tasks,
        repeats: Repeats,
        devices: Devices,
        proxies: Proxies,
        dialler: Dialler,
    ) -> None:
        self._store, self._clock, self._tasks, self._repeats = store, clock, tasks, repeats
        self._devices, self._proxies, self._dialler = devices, proxies, dialler
        self._channels: dict[_Channel, asyncio.Task[None]] = {}
        # When each pair will have its whole allowance again.
        self._rested_at: dict[str, float] = {}
        proxies.changed.connect(self._proxy_changed)
        proxies.describing.connect(self._describe)

    def open_from_device(self, proxy_id: str, device: Leg, form: str, tell: Tell) -> None:
        """Takes over the leg, unless it raises a Refusal."""
        self._start(_Channel(proxy_id, self._proxies.get(proxy_id), form, device, tell))

    async def open_to_device(self, proxy_id: str) -> JsonObject:
        proxy = self._proxies.get(proxy_id)
        if not proxy.HasField("device_address"):
            raise Conflict("device_address: this proxy has none, so only the device can open it")
        outcomes: asyncio.Queue[Receipt | Refusal] = asyncio.Queue()
        self._start(_Channel(proxy_id, proxy, "SRV", None, outcomes.put_nowait))
        if isinstance(outcome := await outcomes.get(), Refusal):
            raise outcome
        return {"id": proxy_id, "receipt": outcome.to_json()}

    def device_revoked(self, cls_id: str) -> None:
        self._cut(lambda each: each.proxy.cls_id == cls_id, "the device was removed or replaced")

    async def stop(self) -> None:
        self._cut(lambda _: True, "the gateway is stopping")
        if self._channels:
            await asyncio.wait(self._channels.values(), timeout=1)

    def _start(self, channel: _Channel) -> None:
        proxy_id, now = channel.proxy_id, self._clock.monotonic()
        rested_at = max(self._rested_at.get(proxy_id, now), now) + OPENING_PAUSE_S
        refusal: Refusal
        if len(self._of(proxy_id)) >= MAX_OPEN:
            refusal = Conflict(f"id: {MAX_OPEN} channels are open already")
        elif (wait_s := rested_at - now - OPENINGS_AT_ONCE * OPENING_PAUSE_S) > 0:
            refusal = TooFast("id: its channels are opened too often", math.ceil(wait_s))
        else:
            self._rested_at[proxy_id] = rested_at
            self._channels[channel] = self._tasks.spawn(self._run(channel))
            return
        self._repeats.note(channel.record(PROXY_FAILED, str(refusal)), proxy_id)
        raise refusal

    async def _run(self, channel: _Channel) -> None:
        work = asyncio.create_task(self._carry(channel))
        channel.cut.add_done_callback(lambda _: work.cancel())
        reason = "the gateway is stopping"
        try:
            reason = await work
        except Refusal as refusal:
            reason = str(refusal)
            channel.tell(refusal)
        except asyncio.CancelledError:
            if not channel.cut.done():
                raise
            reason = channel.cut.result()
            channel.tell(Conflict(f"id: {reason}"))
        finally:
            self._finish(channel, reason)

    async def _carry(self, channel: _Channel) -> str:
        proxy = channel.proxy
        if channel.device is None:
            channel.device = await self._dialler.device(proxy, self._devices.known(proxy.cls_id))
        channel.participant = await self._dialler.participant(proxy)
        record = channel.record(PROXY_OPENED)
        record.fingerprint = fingerprint(certificate_of(channel.device.transport) or b"")
        change = self._store.change(record)
        change.then(lambda: setattr(channel, "opened", record))
        channel.tell(await self._store.commit(change))
        first, fault = await relay(channel.device, channel.participant)
        who = "the device" if first is channel.device else "the participant"
        return f"the connection to {who} broke: {fault}" if fault else f"{who} closed it"

    def _finish(self, channel: _Channel, reason: str) -> None:
        del self._channels[channel]
        device, participant = channel.device, channel.participant
        for leg in filter(None, (device, participant)):
            # What was cut off must not go on draining its buffer.
            if channel.cut.done():
                leg.transport.abort()
            else:
                leg.transport.close()
        if not (channel.opened and device and participant):
            self._repeats.note(channel.record(PROXY_FAILED, reason), channel.proxy_id)
            return
        record = channel.record(PROXY_CLOSED, reason)
        record.since = channel.opened.time
        record.details["bytes_from_device"] = str(device.bytes_received)
        record.details["bytes_to_device"] = str(participant.bytes_received)
        self._store.note(record)

    def _of(self, proxy_id: str) -> list[_Channel]:
        return [channel for channel in self._channels if channel.proxy_id == proxy_id]

    def _cut(self, matches: Callable[[_Channel], bool], reason: str) -> None:
        for channel in filter(matches, self._channels):
            if not channel.cut.done():
                channel.cut.set_result(reason)

    def _proxy_changed(self, proxy_id: str) -> None:
        self._rested_at.pop(proxy_id, None)
        self._cut(lambda each: each.proxy_id == proxy_id, "the GWA changed or removed the proxy")

    def _describe(self, proxy_id: str, shown: JsonObject) -> None:
        shown["open_channels"] = sum(each.opened is not None for each in self._of(proxy_id))
