"""One order, from its acceptance to its final answer. It resumes wherever a restart left it."""

import asyncio
import contextlib
import json
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from audit.schema.record_pb2 import Record
from profiles import mapping
from profiles.refusal import Refusal
from profiles.schema.profile_pb2 import AD_HOC_LIMIT, Point, Profile
from profiles.strict_json import JsonObject
from profiles.times import SECOND, Micros
from wan.gwa.client import Unreachable
from wan.gwa.commands import Commander, Sent
from wan.gwa.outcome import Outcome, Tracker
from wan.gwa.service.fleet import Fleet
from wan.gwa.service.order import Answer, Order, Reason
from wan.gwa.service.settings import Location, Timing
from wan.gwa.service.standing import Standing
from wan.gwa.service.state import Progress, State

_log = logging.getLogger(__name__)

_RETRY_S = 0.5
_LONG_POLL_S = 25
# Most devices answer within this time. After it we ask whether this one ever will.
_FIRST_POLL_S = 1
# An order that the log never settles has failed after this long.
_LONGEST_WAIT: Micros = 86_400 * SECOND
_BARE_RELEASE_LASTS: Micros = 3600 * SECOND
_FINAL_ANSWERS = {
    Outcome.CONFIRMED: (Answer.SUCCEEDED, None),
    Outcome.DRIVEN: (Answer.UNKNOWN, None),
    Outcome.OVERDUE: (Answer.FAILED, Reason.COMMUNICATION_FAILURE),
    Outcome.WITHDRAWN: (Answer.FAILED, Reason.UNABLE),
    Outcome.REFUSED: (Answer.FAILED, Reason.UNABLE),
}


@dataclass(frozen=True)
class Surroundings:
    fleet: Fleet
    state: State
    timing: Timing
    now: Callable[[], Micros]
    # Takes the order, its answers, the reason for them, and whether they are the last.
    answer: Callable[[Order, list[Answer], Reason | None, bool], Awaitable[None]]
    witness_receipt: Callable[[str, JsonObject], None]


@dataclass
class _Plan:
    commands: list[Profile]
    # The profiles whose fate decides the answer.
    awaited: list[str]
    sent: list[Sent] = field(default_factory=list)

    def dump(self) -> str:
        sent = [[each.profile_id, each.revision, each.number] for each in self.sent]
        return json.dumps([list(map(mapping.to_json, self.commands)), self.awaited, sent])

    @classmethod
    def load(cls, text: str) -> "_Plan":
        commands, awaited, sent = json.loads(text)
        return cls(
            [mapping.from_json(Profile, each) for each in commands],
            awaited,
            [Sent(name, revision, number, {}) for name, revision, number in sent],
        )


class Errand:
    def __init__(
        self,
        progress: Progress,
        location: Location,
        around: Surroundings,
        turn: asyncio.Lock,
        long_polls: asyncio.Semaphore,
    ) -> None:
        """`turn` keeps one partner's orders for a location in sequence."""
        self._order, self._answered = progress.order, set(progress.answers)
        self._plan = _Plan.load(progress.plan) if progress.plan else None
        self._location, self._gateway_id, self._around = location, location.gateway_id, around
        self._turn, self._long_polls = turn, long_polls
        self._trouble = "it is not dialled in, or does not answer"

    async def run(self) -> None:
        began = asyncio.get_running_loop().time()
        timing, plan = self._around.timing, self._plan
        try:
            if plan is None or len(plan.sent) < len(plan.commands):
                async with asyncio.timeout_at(began + timing.deliver_within_s), self._turn:
                    plan = await self._deliver()
        except TimeoutError:
            await self._fail(Reason.COMMUNICATION_FAILURE, self._trouble)
        except Refusal as refusal:
            await self._fail(Reason.UNABLE, str(refusal))
        else:
            # Each command's receipt is the log's word that the gateway has it.
            await self._answer_once(Answer.POSSIBLE)
            await self._await_outcome(plan, began + timing.answer_within_s)

    async def _deliver(self) -> _Plan:
        around = self._around
        commander = around.fleet.commander(self._gateway_id)
        while True:
            await around.fleet.summon(self._gateway_id)
            try:
                if self._plan is None:
                    # Nothing is sent that is not on disk: a restart would sign it anew.
                    plan = await self._make_plan(commander)
                    await around.state.save_plan(self._order, plan.dump())
                    self._plan = plan
                for command in self._plan.commands[len(self._plan.sent) :]:
                    sent = await commander.send(command)
                    around.witness_receipt(self._gateway_id, sent.receipt)
                    self._plan.sent.append(sent)
                    await around.state.save_plan(self._order, self._plan.dump())
                return self._plan
            except Unreachable as error:
                self._trouble = str(error)
            await asyncio.sleep(_RETRY_S)

    async def _make_plan(self, commander: Commander) -> _Plan:
        order, instruction = self._order, self._order.instruction
        profile = Profile(
            id=f"{order.partner_id}-{order.key}",
            use_case=AD_HOC_LIMIT,
            valid_from=instruction.start,
            valid_until=instruction.end,
            points=[Point(at=instruction.start, power_w=instruction.power_w)],
            transaction_id=order.transaction_id,
            # The gateway ranks each partner's profiles apart and applies the lowest limit.
            market_partner_id=order.partner_id,
        )
        profile.MergeFrom(self._location.template)
        if instruction.power_w is None:
            endings, commands = await commander.release(profile, instruction.start)
            if endings:
                return _Plan(commands, [each.id for each in endings])
            # Nothing to lift. The order still goes to the device, for the evidence and the answer.
            profile.valid_until = max(instruction.start, self._around.now()) + _BARE_RELEASE_LASTS
            profile.ClearField("monitoring")
        return _Plan([commander.stamp(profile)], [profile.id])

    async def _await_outcome(self, plan: _Plan, deadline: float) -> None:
        around, order = self._around, self._order
        awaited = [sent for sent in plan.sent if sent.profile_id in plan.awaited]
        client = around.fleet.client(self._gateway_id)
        tracker = Tracker(client, self._location.template.cls_id, awaited)
        standing = Standing(client, order, self._location.template, plan.awaited)
        give_up_at = max(order.received_at, order.instruction.start) + _LONGEST_WAIT
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(deadline):
                    await self._follow(tracker, standing)
            if not await self._catch_up(tracker):
                return await self._fail(Reason.COMMUNICATION_FAILURE, self._trouble)
            if tracker.outcome:
                return await self._conclude(tracker.outcome, tracker.decided_by)
            if around.now() > min(give_up_at, order.instruction.end or give_up_at):
                return await self._fail(Reason.UNABLE, "the log never showed it carried out")
            # The gateway is there and has no word yet, as for a link before the limit's start.
            await self._answer_once(Answer.UNKNOWN)
            deadline = asyncio.get_running_loop().time() + around.timing.answer_within_s

    async def _conclude(self, outcome: Outcome, record: Record) -> None:
        answer, reason = _FINAL_ANSWERS[outcome]
        end = self._order.instruction.end
        if reason:
            await self._fail(
                reason, outcome.value + (f": {record.reason!r}" if record.reason else "")
            )
        elif end and record.time >= end:
            await self._fail(Reason.COMMUNICATION_FAILURE, "confirmed only after its end")
        else:
            _log.info("order %s: %s", self._order.transaction_id, outcome.value)
            answers = [] if answer in self._answered else [answer]
            await self._around.answer(self._order, answers, None, True)

    async def _follow(self, tracker: Tracker, standing: Standing) -> None:
        wait_s = _FIRST_POLL_S
        while tracker.outcome is None:
            await self._around.fleet.present(self._gateway_id)
            try:
                if self._long_polls.locked():
                    # Waiting requests must not use up the line that new orders need.
                    has_news = await tracker.read(wait_s=0)
                else:
                    async with self._long_polls:
                        has_news = await tracker.read(wait_s)
                wait_s = _LONG_POLL_S
                has_begun = self._around.now() >= self._order.instruction.start
                if has_begun and tracker.outcome is None and (found := await standing.read()):
                    tracker.outcome, tracker.decided_by = found
                    return
            except (Unreachable, Refusal):
                has_news = False
            if not has_news:
                await asyncio.sleep(2 * _RETRY_S)

    async def _catch_up(self, tracker: Tracker) -> bool:
        """Reads the log to its end. False if the gateway cannot be reached."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._around.timing.deliver_within_s):
                while tracker.outcome is None:
                    await self._around.fleet.summon(self._gateway_id)
                    try:
                        if not await tracker.read(wait_s=0):
                            break
                    except (Unreachable, Refusal) as error:
                        self._trouble = str(error)
                        await asyncio.sleep(_RETRY_S)
                return True
        return False

    async def _answer_once(self, answer: Answer) -> None:
        if answer not in self._answered:
            await self._around.answer(self._order, [answer], None, False)
            self._answered.add(answer)

    async def _fail(self, reason: Reason, cause: str) -> None:
        name = self._order.transaction_id
        _log.warning("order %s failed at %s: %s", name, self._gateway_id, cause)
        early = [] if Answer.POSSIBLE in self._answered else [Answer.IMPOSSIBLE]
        await self._around.answer(self._order, [*early, Answer.FAILED], reason, True)
