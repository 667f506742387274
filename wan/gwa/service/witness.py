"""Holds each gateway to the checkpoints that it has signed: a log may only grow."""

import asyncio
import itertools
import logging
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from cryptography import x509

from audit import cms
from audit.checkpoint import Checkpoint, open_checkpoint
from audit.encoding import unb64
from audit.merkle import verify_consistency
from audit.receipt import verify_receipt
from audit.succession import lineage
from profiles.strict_json import JsonObject
from profiles.times import Micros
from wan.gwa.client import Refused, Unreachable
from wan.gwa.service.fleet import Fleet
from wan.gwa.service.jobs import doze
from wan.gwa.service.state import Alarm, State, Witnessed

_log = logging.getLogger(__name__)

_MOST_HELD = 64
# Orders come first, and a burst of them is checked in one go.
_AFTER_RECEIPT_S = 15


class _Breach(Exception):
    def __init__(self, cause: str, held: str = "", shown: str = "") -> None:
        super().__init__(cause)
        self.held, self.shown = held, shown


@dataclass
class _Watch:
    witnessed: Witnessed
    keys: Sequence[x509.Certificate]
    checked_at: Micros | None = None
    receipts: deque[JsonObject] = field(default_factory=lambda: deque(maxlen=_MOST_HELD))
    wake: asyncio.Event = field(default_factory=asyncio.Event)


class Witness:
    def __init__(
        self,
        fleet: Fleet,
        state: State,
        witnessed: dict[str, Witnessed],
        every_s: float,
        now: Callable[[], Micros],
    ) -> None:
        self._fleet, self._state, self._every_s, self._now = fleet, state, every_s, now
        self._watches = {
            name: _Watch(witnessed.get(name, Witnessed()), gateway.evidence_certificates)
            for name, gateway in fleet.gateways.items()
        }

    def latest(self, gateway_id: str) -> Checkpoint | None:
        held = self._watches[gateway_id].witnessed.checkpoints
        return max(held, key=lambda checkpoint: checkpoint.size, default=None)

    def checked_at(self, gateway_id: str) -> Micros | None:
        """A gateway that shows no checkpoint raises no alarm; this tells for how long."""
        return self._watches[gateway_id].checked_at

    def alarm(self, gateway_id: str) -> Alarm | None:
        return self._watches[gateway_id].witnessed.alarm

    def take_receipt(self, gateway_id: str, receipt: JsonObject) -> None:
        self._watches[gateway_id].receipts.append(receipt)
        self._watches[gateway_id].wake.set()

    async def start_afresh(self, gateway_id: str) -> None:
        """Ends an alarm: the log counts as it is now."""
        if alarm := self.alarm(gateway_id):
            watch = self._watches[gateway_id]
            await self._save(gateway_id, Witnessed())
            _log.warning("the administrator accepted the log of %s: %s", gateway_id, alarm.cause)
            watch.receipts.clear()
            watch.wake.set()

    async def watch(self, gateway_id: str) -> None:
        watch = self._watches[gateway_id]
        if alarm := self.alarm(gateway_id):
            _log.error("ALARM for %s still stands: %s", gateway_id, alarm.cause)
        while True:
            await self._fleet.present(gateway_id)
            if not self.alarm(gateway_id):
                await self._check(gateway_id)
            await doze(watch.wake, self._every_s)
            if watch.receipts:
                await asyncio.sleep(min(_AFTER_RECEIPT_S, self._every_s))

    async def _check(self, gateway_id: str) -> None:
        """After a breach the last sound checkpoints stay as they are: they are the proof."""
        watch = self._watches[gateway_id]
        receipts = list(watch.receipts)
        try:
            heads = await self._heads(gateway_id, receipts)
        except (Unreachable, Refused) as error:
            _log.info("no checkpoint to witness: %s", error)
        except _Breach as breach:
            _log.error("ALARM for %s: %s: %r, %r", gateway_id, breach, breach.held, breach.shown)
            alarm = Alarm(self._now(), str(breach), breach.held, breach.shown)
            await self._save(gateway_id, replace(watch.witnessed, alarm=alarm))
        else:
            if _trees(heads) != _trees(watch.witnessed.checkpoints):
                await self._save(gateway_id, Witnessed(heads))
            watch.checked_at = self._now()
            for receipt in receipts:
                if receipt in watch.receipts:
                    watch.receipts.remove(receipt)

    async def _heads(self, gateway_id: str, receipts: list[JsonObject]) -> list[Checkpoint]:
        """Each checkpoint gives way to one that is proved to extend it.

        That is one and the same for all, unless the log grows between two requests. Then both
        are kept, and the next check joins them.
        """
        watch = self._watches[gateway_id]
        others = list(watch.witnessed.checkpoints)
        heads = [await self._successor(gateway_id, others.pop(0) if others else None)]
        for receipt in receipts:
            try:
                others.append(verify_receipt(receipt, watch.keys)[1])
            except ValueError as error:
                raise _Breach(str(error), shown=str(receipt.get("checkpoint"))[:1024]) from None
        for held in others:
            if not _trees([held]) <= _trees(heads):
                head = await self._successor(gateway_id, held)
                if not _trees([head]) <= _trees(heads):
                    heads.append(head)
        return heads[:_MOST_HELD]

    async def _successor(self, gateway_id: str, held: Checkpoint | None) -> Checkpoint:
        client = self._fleet.client(gateway_id)
        try:
            answer = await client.get("/v1/checkpoint", since_size=held.size if held else None)
        except Refused:
            # It has no proof from a size that its log has not reached.
            answer = await client.get("/v1/checkpoint")
        note = str(answer.get("checkpoint"))[:1024]
        try:
            shown = open_checkpoint(note, self._keys(gateway_id, answer.get("key_changes", [])))
            proof = [unb64(node) for node in answer.get("consistency", {}).get("proof", [])]
        except (ValueError, TypeError, AttributeError, x509.InvalidVersion) as error:
            raise _Breach(str(error), held.note if held else "", note) from None
        if shown.gateway_id != gateway_id:
            raise _Breach(f"the checkpoint is that of {shown.gateway_id}", shown=note)
        if held and shown.size < held.size:
            cause = f"the log was rolled back from {held.size} to {shown.size} records"
            raise _Breach(cause, held.note, note)
        if held and not verify_consistency(held.size, held.root, shown.size, shown.root, proof):
            raise _Breach(f"the log's first {held.size} records were rewritten", held.note, note)
        return shown

    def _keys(self, gateway_id: str, key_changes: list[str]) -> Sequence[x509.Certificate]:
        """The configured keys, and those that they have named as their successors."""
        watch = self._watches[gateway_id]
        if changes := [unb64(change) for change in key_changes]:
            _, _, newest = cms.open_signed(changes[-1]).content.partition(b"\n")
            keys = list(self._fleet.gateways[gateway_id].evidence_certificates)
            chain = lineage(changes, x509.load_der_x509_certificate(newest))
            for older, newer in itertools.pairwise(chain):
                if older in keys:
                    keys.append(newer)
            watch.keys = keys
        return watch.keys

    async def _save(self, gateway_id: str, witnessed: Witnessed) -> None:
        await self._state.save_witnessed(gateway_id, witnessed)
        self._watches[gateway_id].witnessed = witnessed


def _trees(checkpoints: Sequence[Checkpoint]) -> set[tuple[int, bytes]]:
    return {(checkpoint.size, checkpoint.root) for checkpoint in checkpoints}
