"""The gateway as each user's portal sees it."""

from collections import Counter
from collections.abc import AsyncGenerator, Iterator
from itertools import islice, pairwise, takewhile

from audit.checkpoint import Checkpoint
from audit.query import Query
from audit.report.spans import MOST_SPANS, Series, Span, clipped
from audit.schema.record_pb2 import Record
from han.portal.household import ChannelState, DeviceState, EebusIdentity, Order, Step
from han.principal import Principal, Role
from profiles.ranking import Channel, InForce
from profiles.schema.profile_pb2 import CONSUMPTION, PRODUCTION
from profiles.strict_json import JsonObject
from profiles.times import Micros
from smgw.core import Core
from smgw.store.integrity import PRUNED
from smgw.usecases.power_history import PowerHistory
from smgw.usecases.revisions import Revision

PLANNED_STEPS = 6


class Households:
    def __init__(self, core: Core, history: PowerHistory, eebus: EebusIdentity) -> None:
        self._core, self._history, self._eebus = core, history, eebus
        self._records: Counter[str] = Counter()
        core.store.recorded.connect(lambda record: self._records.update([record.operator]))

    def now(self) -> Micros:
        return self._core.clock.now()

    def is_clock_trusted(self) -> bool:
        return self._core.clock.trusted

    def last_change(self, user: str) -> int:
        return self._records[user]

    def devices(self, user: str) -> list[DeviceState]:
        return [self._device(user, cls_id) for cls_id in self._core.devices.of_user(user)]

    def _device(self, user: str, cls_id: str) -> DeviceState:
        plants = self._core.devices.known(cls_id).settings.plants
        states = [self._channel(user, each) for each in self._core.limits.channels(cls_id)]
        # A plant that only a former owner's orders have named is none of this user's business.
        states = [
            state
            for state in states
            if state.channel.plant in ("", *plants) or state.was_ever_limited or state.planned
        ]
        power = {
            way: self._history.power_now(user, cls_id, way) for way in (CONSUMPTION, PRODUCTION)
        }
        known = {way: watts for way, watts in power.items() if watts is not None}
        return DeviceState(cls_id, self._core.devices.describe(cls_id), states, known)

    def _channel(self, user: str, channel: Channel) -> ChannelState:
        outlook, now = self._core.limits.outlook(channel), self.now()
        bound, verdict = outlook.in_force.bound, self._history.latest_verdict(user, channel)
        planned = islice(self._changes(channel, now), PLANNED_STEPS)
        return ChannelState(
            channel,
            self._step(user, now, outlook.in_force),
            outlook.bound_until,
            [self._step(user, at, in_force) for at, in_force in planned],
            verdict
            if bound and verdict and verdict.profile_id == bound.source.profile.id
            else None,
            self._history.was_ever_limited(user, channel),
        )

    def _changes(self, channel: Channel, now: Micros) -> Iterator[tuple[Micros, InForce]]:
        """Those of the bound, from the next one on."""
        outlook, ranking = self._core.limits.outlook(channel), self._core.limits.ranking(channel)
        if outlook.next_change is None:
            return
        bound = outlook.in_force.bound
        for at, in_force in ranking.changes(max(outlook.next_change - 1, now)):
            if in_force.bound != bound:
                bound = in_force.bound
                yield at, in_force

    def _step(self, user: str, at: Micros, in_force: InForce) -> Step:
        if (bound := in_force.bound) is None:
            return Step(at, None)
        revision = self._core.revisions.find(bound.source.profile.id, bound.source.revision)
        order = self._order(revision) if revision and revision.record.operator == user else None
        return Step(at, bound.power_w, bound is in_force.setpoint, order)

    def _order(self, revision: Revision) -> Order:
        progress, profile, refusal = revision.progress, revision.record.profile, None
        if progress.accepted is not None:
            answer = "confirmed" if progress.accepted else "refused"
        elif progress.overdue:
            answer = "overdue"
        else:
            answer = "delivered" if progress.delivered_at else "none"
        if answer == "refused" and progress.answers:
            said = progress.answers[-1]
            refusal = self._core.store.record(said) if isinstance(said, int) else said
        if refusal and refusal.operator != revision.record.operator:
            refusal = None
        return Order(
            profile.market_partner_id, profile.below_minimum_reason, profile.extra, answer, refusal
        )

    def meters(self, user: str) -> list[JsonObject]:
        meters = self._core.meters
        return [meters.describe(each) for each in meters.of(Principal(Role.CONSUMER, user))]

    def tariffs(self, user: str) -> list[JsonObject]:
        found: list[JsonObject] = []
        self._core.tariffs_of(Principal(Role.CONSUMER, user), found)
        return found

    def series(self, user: str, channel: Channel, start: Micros, end: Micros) -> Series:
        now = self.now()
        changes = takewhile(lambda change: change[0] < end, self._changes(channel, now))
        steps = [(now, self._core.limits.outlook(channel).in_force), *islice(changes, MOST_SPANS)]
        if len(steps) <= MOST_SPANS:
            steps.append((end, InForce()))
        planned = (
            Span(since, until, in_force.bound.power_w)
            for (since, in_force), (until, _) in pairwise(steps)
            if in_force.bound and since < until
        )
        past = self._history.series(user, channel, start, end)
        return past._replace(planned=[*clipped(planned, start, end)])

    async def records(self, query: Query) -> AsyncGenerator[list[Record], None]:
        async for page in self._core.logbook.pages(query):
            yield page

    def checkpoint(self) -> Checkpoint:
        return self._core.store.checkpoint

    def pruned_before(self) -> Micros | None:
        pruned = self._core.store.state.get(*PRUNED)
        return pruned["before"] if pruned else None

    def evidence_certificates(self) -> bytes:
        return (self._core.config.folder.public / "evidence.crt").read_bytes()

    def eebus(self) -> EebusIdentity:
        return self._eebus
