"""Starts, replaces and stops each device's link, and drives it with the bound in force."""

import asyncio
import importlib
import logging
from dataclasses import dataclass, field

from han.links.link import Link, Order
from profiles.ranking import Channel, Outlook
from profiles.refusal import Conflict, Invalid, Refusal
from profiles.schema.profile_pb2 import CONSUMPTION, PRODUCTION, Direction, Profile
from profiles.schema.setup_pb2 import Device
from profiles.strict_json import JsonObject
from smgw.core import Core
from smgw.links.hardware import Hardware
from smgw.links.host import Host
from smgw.links.kind import Kind
from smgw.links.probes import Probes
from smgw.usecases.revisions import Revision

log = logging.getLogger(__name__)

_DIRECTIONS = (CONSUMPTION, PRODUCTION)
_RESTART_AFTER_S = 2
_STOP_PATIENCE_S = 1.5


@dataclass
class _Linked:
    device: Device
    host: Host
    probes: Probes
    # None if the local configuration no longer fits the device; `trouble` says why.
    link: Link | None
    trouble: str
    orders: dict[Direction, Order] = field(default_factory=dict)
    task: asyncio.Task[None] | None = None


class Hub:
    def __init__(self, core: Core, hardware: Hardware) -> None:
        self._core, self._hardware = core, hardware
        self._kinds: dict[str, Kind] = {}
        self._linked: dict[str, _Linked] = {}
        self._ending: set[asyncio.Task[None]] = set()
        self._is_stopped = False
        core.devices.checking.connect(self._check_device)
        core.devices.changed.connect(self._device_changed)
        core.devices.describing.connect(self._describe)
        core.commands.checking.connect(self._check_profile)
        core.commands.received.connect(self._received)
        core.limits.changed.connect(self._limit_changed)

    def start(self) -> None:
        """Before the limits are known. A link runs only once it has them: it must not release."""
        if any(bank.unused for bank in self._hardware.banks.values()):
            self._kind("relay")
        for cls_id in self._core.devices:
            if (device := self._core.devices.known(cls_id).settings).HasField("link"):
                self._add(cls_id, device, resumes=True)

    async def stop(self) -> None:
        self._is_stopped = True
        for cls_id in list(self._linked):
            self._remove(cls_id)
        if self._ending:
            await asyncio.wait(self._ending, timeout=_STOP_PATIENCE_S)
        for kind in self._kinds.values():
            await kind.close()

    def link_of(self, cls_id: str) -> Link | None:
        linked = self._linked.get(cls_id)
        return linked.link if linked else None

    def _kind(self, name: str) -> Kind:
        if name not in self._kinds:
            module = importlib.import_module(f"smgw.links.{name}")
            self._kinds[name] = module.Links(self._core, self._hardware)
        return self._kinds[name]

    def _check_device(self, cls_id: str, device: Device) -> None:
        if not device.HasField("link"):
            return
        if not (name := _kind_of(device)):
            raise Invalid("link: needs one of eebus, relay, iec101")
        if device.plants:
            raise Invalid("plants: a link drives one plant; set up a device for each")
        for revision in self._core.revisions.live(cls_id):
            if revision.record.plant and revision.schedule:
                raise Conflict(f"link: profile {revision.id} is for a plant; withdraw it first")
        others = {
            other_id: other.device
            for other_id, other in self._linked.items()
            if other_id != cls_id and _kind_of(other.device) == name
        }
        self._kind(name).check(cls_id, device, others)

    def _check_profile(self, profile: Profile, device: Device) -> None:
        if device.HasField("link") and profile.HasField("plant"):
            raise Invalid("plant: a link drives its device as a whole")

    def _received(self, revision: Revision) -> None:
        if linked := self._linked.get(revision.cls_id):
            linked.probes.take(revision)

    def _device_changed(self, cls_id: str, device: Device | None) -> None:
        before = self._linked.get(cls_id)
        if self._is_stopped or (before and device and _is_same_link(before.device, device)):
            return
        if before:
            self._remove(cls_id)
            self._kind(_kind_of(before.device)).release(cls_id)
        if device and device.HasField("link"):
            self._add(cls_id, device, resumes=False)
            for direction in _DIRECTIONS:
                channel = Channel(cls_id, "", direction)
                self._limit_changed(channel, self._core.limits.outlook(channel), None)

    def _add(self, cls_id: str, device: Device, resumes: bool) -> None:
        host, link, trouble = Host(self._core, cls_id, resumes), None, ""
        try:
            link = self._kind(_kind_of(device)).create(cls_id, device, host)
        except Refusal as refusal:
            trouble = str(refusal)
            log.error("the link to %s cannot run: %s", cls_id, refusal)
            host.fault(f"the link cannot run: {refusal}")
            host.lost("its link cannot run")
        probes = Probes(self._core, cls_id, link)
        self._linked[cls_id] = _Linked(device, host, probes, link, trouble)

    def _remove(self, cls_id: str) -> None:
        linked = self._linked.pop(cls_id)
        linked.host.close()
        linked.probes.close()
        if linked.task:
            linked.task.cancel()
            self._ending.add(linked.task)
            linked.task.add_done_callback(self._ending.discard)

    def _limit_changed(
        self, channel: Channel, outlook: Outlook | None, cause: Revision | None
    ) -> None:
        linked = self._linked.get(channel.cls_id)
        if linked is None or outlook is None or channel.plant:
            return
        before = linked.orders.get(channel.direction)
        order = _order(channel.direction, outlook, cause)
        # What is released stays so for the reason that released it.
        if before and (order == before or (order.power_w is None and before.power_w is None)):
            return
        linked.orders[channel.direction] = order
        if not (before and before.is_same_as(order)):
            linked.host.expect(order)
        if linked.link:
            linked.link.drive(order)
            if linked.task is None and len(linked.orders) == len(_DIRECTIONS):
                running = _run(channel.cls_id, linked.link, linked.host, set(self._ending))
                linked.task = self._core.tasks.spawn(running)

    def _describe(self, cls_id: str, shown: JsonObject) -> None:
        if linked := self._linked.get(cls_id):
            shown["paired"] = shown["last_seen"] is not None
            shown["link_state"] = (
                linked.link.describe() if linked.link else {"error": linked.trouble}
            )


async def _run(cls_id: str, link: Link, host: Host, ending: set[asyncio.Task[None]]) -> None:
    # They may still hold this link's contacts, address or connection.
    if ending:
        await asyncio.wait(ending, timeout=_STOP_PATIENCE_S)
    while True:
        try:
            await link.run()
        except Exception:
            # One plant's link must not take the others' limits down with it.
            log.exception("the link to %s failed", cls_id)
            host.fault("the link failed, and is started again")
        await asyncio.sleep(_RESTART_AFTER_S)


def _kind_of(device: Device) -> str:
    return device.link.WhichOneof("kind") or ""


def _is_same_link(one: Device, other: Device) -> bool:
    """A new operator, say, is no reason to interrupt a link."""
    fields = ("link", "rated_power_w", "min_power_w", "heartbeat_timeout_s")
    return all(getattr(one, name) == getattr(other, name) for name in fields)


def _order(direction: Direction, outlook: Outlook, cause: Revision | None) -> Order:
    if bound := outlook.in_force.bound:
        source = bound.source
        return Order(
            direction, bound.power_w, outlook.bound_until, source.profile.id, source.revision
        )
    return Order(direction, None, None, cause.id, cause.number) if cause else Order(direction, None)
