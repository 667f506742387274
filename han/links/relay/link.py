"""The link to one plant through some contacts of a bank."""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import dataclass

from audit.schema.record_pb2 import DEVICE_RESULT, DRIVEN_ONLY, READ_BACK
from han.links.link import LinkHost, Order, Outcome, Result, refuse_direction
from han.links.relay.bank import Bank, Rejected, Unreachable
from han.links.relay.coding import Coding, Position, Step, ordered
from profiles.schema.profile_pb2 import Direction
from profiles.strict_json import JsonObject


@dataclass(frozen=True)
class Timing:
    # For a relay to move, and to stop bouncing.
    settle_s: float = 0.05
    # STB_0375
    switch_within_s: float = 1.0
    # STB_0284: a bistable relay may have been knocked over.
    refresh_s: float = 60.0
    # Finds a module that has restarted or gone.
    check_s: float = 2.0


class _Mismatch(Exception):
    pass


class ContactLink:
    def __init__(
        self, bank: Bank, coding: Coding, direction: Direction, host: LinkHost, timing: Timing
    ) -> None:
        self._bank, self._coding, self._direction = bank, coding, direction
        self._host, self._timing = host, timing
        self._order = Order(direction, None)
        self._changed = asyncio.Event()
        # The order that the contacts were last found or set to fulfil.
        self._held: Order | None = None
        self._written: Position | None = None
        self._refresh_at = 0.0
        self._shown: JsonObject = {}
        self._probe: Callable[[Outcome], None] | None = None

    def drive(self, order: Order) -> None:
        if order.direction != self._direction:
            refuse_direction(self._host, order)
        elif not order.is_same_as(self._order):
            self._order = order
            self._changed.set()

    def probe(self, report: Callable[[Outcome], None]) -> None:
        self._probe = report
        self._changed.set()

    def describe(self) -> JsonObject:
        return dict(self._shown)

    async def run(self) -> None:
        while True:
            self._changed.clear()
            # Only a look at the contacts that begins after a probe answers it.
            probe = self._probe
            keeping = asyncio.ensure_future(self._keep(self._order))
            try:
                outcome = await asyncio.shield(keeping)
            except asyncio.CancelledError:
                # Stopping half-way would leave the plant between two steps.
                await asyncio.wait([keeping], timeout=self._timing.switch_within_s)
                keeping.cancel()
                raise
            if probe and outcome:
                self._probe = None
                probe(outcome)
            pause_s = self._timing.check_s
            if self._held:
                pause_s = min(pause_s, self._refresh_at - _now())
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause_s):
                    await self._changed.wait()

    async def _keep(self, order: Order) -> Outcome | None:
        """Returns what a probe learns from it; None if the bank is out of reach."""
        step = self._coding.step_for(order.power_w)
        is_due = self._held is not order or _now() >= self._refresh_at
        try:
            if is_due or await self._has_slipped(step):
                self._held = None
                is_read_back = await self._switch(step)
                self._held, self._refresh_at = order, _now() + self._timing.refresh_s
                self._host.alive()
                self._report(order, step, is_read_back)
            else:
                self._host.alive()
        except Unreachable as error:
            self._held, self._written, self._shown = None, None, {}
            self._host.lost(str(error))
            return None
        except (Rejected, _Mismatch) as error:
            self._held = None
            basis = READ_BACK if isinstance(error, _Mismatch) else DEVICE_RESULT
            sent_w = step.from_w if self._written == step.on else None
            self._host.alive()
            self._host.answered(
                order, accepted=False, basis=basis, sent_w=sent_w, reason=str(error)
            )
            return Outcome(Result.REFUSED, basis, str(error))
        if self._shown["read_back"]:
            return Outcome(Result.ACCEPTED, READ_BACK)
        return Outcome(Result.REFUSED, reason="the contacts cannot be read back")

    async def _has_slipped(self, step: Step) -> bool:
        position = await self._read_back()
        if position is None:
            position = await self._driven()
        if position == step.on:
            return False
        self._host.forgot("the contacts changed by themselves")
        return True

    async def _switch(self, step: Step) -> bool:
        """Returns whether the result was read back."""
        started = _now()
        moves = self._coding.moves(await self._driven(), step)
        self._written = None
        for move in moves or self._coding.refresh(step):
            # STB_0268: while another contact is stuck, this one stays open.
            if self._coding.is_fixed and any(move.values()):
                await self._await_position(step, started, ignoring=step.on)
            await self._bank.write(move)
            if moves:
                await asyncio.sleep(self._timing.settle_s)
        self._written = step.on
        is_read_back = await self._await_position(step, started)
        self._shown = {"on": ordered(step.on), "step_w": step.from_w, "read_back": is_read_back}
        if moves and _now() - started > self._timing.switch_within_s:
            self._host.fault(f"switching took longer than {self._timing.switch_within_s:g} s")
        return is_read_back

    async def _await_position(
        self, step: Step, since: float, ignoring: Position = frozenset()
    ) -> bool:
        """Returns False at once if the hardware cannot tell."""
        while (seen := await self._read_back()) is not None and (seen ^ step.on) - ignoring:
            if _now() - since > self._timing.switch_within_s:
                self._shown = {"on": ordered(seen), "read_back": True}
                raise _Mismatch(f"read back {_named(seen)} instead of {_named(step.on)}")
            await asyncio.sleep(self._timing.settle_s)
        return seen is not None

    async def _driven(self) -> Position | None:
        position = await self._bank.driven()
        return self._written if position is None else position & self._coding.contacts

    async def _read_back(self) -> Position | None:
        return await self._bank.read_back(self._coding.contacts)

    def _report(self, order: Order, step: Step, is_read_back: bool) -> None:
        too_low = order.power_w is not None and order.power_w < step.from_w
        self._host.answered(
            order,
            accepted=not too_low,
            basis=READ_BACK if is_read_back else DRIVEN_ONLY,
            sent_w=step.from_w,
            reason=f"the limit is below the lowest step, {step.from_w} W" if too_low else "",
        )


def _named(position: Position) -> str:
    return "+".join(ordered(position)) or "all off"


def _now() -> float:
    return asyncio.get_running_loop().time()
