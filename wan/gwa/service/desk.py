"""Takes the market's orders: who may give them, and each only once."""

import asyncio
import logging
import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping

from profiles.refusal import Forbidden, Invalid, NotFound
from profiles.times import SECOND, Micros
from wan.gwa.service.courier import Courier
from wan.gwa.service.errand import Errand, Surroundings
from wan.gwa.service.fleet import Fleet
from wan.gwa.service.jobs import Jobs
from wan.gwa.service.order import Answer, Callback, Order, Reason
from wan.gwa.service.settings import Location, Settings
from wan.gwa.service.state import Progress, State
from wan.gwa.service.witness import Witness

_log = logging.getLogger(__name__)

# For each partner and location, so that no partner can crowd out another.
MOST_OPEN_ORDERS = 100
_LONG_POLLS_PER_GATEWAY = 16
_KEPT_FOR: Micros = 400 * 86_400 * SECOND


class OrderDesk:
    def __init__(
        self,
        settings: Settings,
        state: State,
        fleet: Fleet,
        couriers: Mapping[str, Courier],
        witness: Witness,
        jobs: Jobs,
        now: Callable[[], Micros],
    ) -> None:
        self._locations = settings.locations
        self._state, self._couriers, self._jobs, self._now = state, couriers, jobs, now
        self._around = Surroundings(
            fleet, state, settings.timing, now, self._answer, witness.take_receipt
        )
        self._open: Counter[tuple[str, str]] = Counter()
        self._turns: defaultdict[tuple[str, str], asyncio.Lock] = defaultdict(asyncio.Lock)
        self._long_polls: defaultdict[str, asyncio.Semaphore] = defaultdict(
            lambda: asyncio.Semaphore(_LONG_POLLS_PER_GATEWAY)
        )

    def location(self, location_id: str, partner_id: str) -> Location:
        """Refuses unless the partner may control it."""
        location = self._locations.get(location_id)
        if location is None:
            raise NotFound(f"the location {location_id} is not known here")
        if partner_id != location.grid_operator and partner_id not in location.suppliers:
            raise Forbidden(f"{partner_id} may not control the location {location_id}")
        return location

    async def accept(self, order: Order) -> None:
        """Returns when the order is on disk."""
        self.location(order.instruction.location_id, order.partner_id)
        # Once it is stored it must be carried out, even if its sender has hung up meanwhile.
        await asyncio.shield(self._store_and_start(order))

    async def resume(self) -> None:
        for progress in await self._state.open_orders():
            self._start(progress)

    async def forget_old_orders(self) -> None:
        while True:
            await self._state.forget_orders(self._now() - _KEPT_FOR)
            await asyncio.sleep(86_400)

    async def _store_and_start(self, order: Order) -> None:
        end = order.instruction.end
        is_over = end is not None and end <= order.received_at
        known = await (self._state.find_order(order) if is_over else self._state.add_order(order))
        if known is None and is_over:
            raise Invalid("the order's end lies in the past")
        if known is None:
            self._start(Progress(order))
        elif known.instruction != order.instruction:
            raise Invalid(f"the transaction {order.key} was another order")

    def _start(self, progress: Progress) -> None:
        order = progress.order
        name, lane = f"order {order.transaction_id}", _lane(order)
        self._open[lane] += 1
        try:
            location = self.location(order.instruction.location_id, order.partner_id)
        except (NotFound, Forbidden) as refusal:
            _log.warning("%s failed: %s any more", name, refusal)
            self._jobs.start(
                name, lambda: self._answer(order, [Answer.FAILED], Reason.UNABLE, True)
            )
            return
        if self._open[lane] > MOST_OPEN_ORDERS and not progress.plan:
            _log.warning("%s failed: too many orders for its location are open", name)
            answers = [Answer.IMPOSSIBLE, Answer.FAILED]
            self._jobs.start(name, lambda: self._answer(order, answers, Reason.OVERLOAD, True))
            return
        long_polls = self._long_polls[location.gateway_id]
        errand = Errand(progress, location, self._around, self._turns[lane], long_polls)
        self._jobs.start(name, errand.run)

    async def _answer(
        self, order: Order, answers: list[Answer], reason: Reason | None, final: bool
    ) -> None:
        messages = [(order.partner_id, answer) for answer in answers]
        if Answer.SUCCEEDED in answers:
            others = self._locations[order.instruction.location_id].inform
            messages += [(each, Answer.INFORMATION) for each in others if each != order.partner_id]
        callbacks = [
            Callback(str(uuid.uuid4()), recipient, order, answer, reason)
            for recipient, answer in messages
        ]
        await self._state.add_callbacks(order, callbacks, final)
        if final:
            self._open[_lane(order)] -= 1
        for recipient, _ in messages:
            if recipient in self._couriers:
                self._couriers[recipient].news.set()


def _lane(order: Order) -> tuple[str, str]:
    return order.partner_id, order.instruction.location_id
