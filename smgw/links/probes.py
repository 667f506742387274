"""UC 8 for a linked device: the link asks it something that changes nothing."""

from dataclasses import replace
from functools import partial

from audit.schema.record_pb2 import CONFIRMATION_OVERDUE, PROFILE_CONFIRMED, PROFILE_REFUSED
from han.links.link import Link, Outcome, Result
from profiles.schema.profile_pb2 import PROBE
from profiles.times import MILLISECOND
from smgw.core import Core
from smgw.links.ledger import Ledger
from smgw.usecases.revisions import Revision


class Probes:
    """One question at a time, so that no number of probes can crowd a limit off the line."""

    def __init__(self, core: Core, cls_id: str, link: Link | None) -> None:
        self._core, self._cls_id, self._link = core, cls_id, link
        self._ledger = Ledger(core, cls_id)
        self._open: dict[str, Revision] = {}
        self._is_asking = False
        for revision in list(core.revisions.live(cls_id)):
            if revision.progress.accepted is None and not revision.progress.overdue:
                self.take(revision)

    def take(self, revision: Revision) -> None:
        if revision.record.use_case != PROBE:
            return
        self._drop(revision.id)
        if not revision.withdrawn:
            self._open[revision.id] = revision
            within_s = self._core.devices.known(self._cls_id).settings.confirm_within_s
            silence = Outcome(Result.UNANSWERED, reason=f"no answer within {within_s} s")
            self._core.timers.after(revision, within_s, partial(self._conclude, revision, silence))
            self._ask()

    def close(self) -> None:
        for profile_id in list(self._open):
            self._drop(profile_id)

    def _drop(self, profile_id: str) -> None:
        if revision := self._open.pop(profile_id, None):
            self._core.timers.cancel(revision)

    def _ask(self) -> None:
        if self._link and self._open and not self._is_asking:
            self._is_asking = True
            self._link.probe(partial(self._answered, list(self._open.values())))

    def _answered(self, asked_for: list[Revision], outcome: Outcome) -> None:
        """Those that came after the question get one of their own."""
        self._is_asking = False
        for revision in asked_for:
            self._conclude(revision, outcome)
        self._ask()

    def _conclude(self, revision: Revision, outcome: Outcome) -> None:
        if self._open.get(revision.id) is revision:
            self._drop(revision.id)
            self._ledger.in_turn(partial(self._record, revision, outcome))

    def _record(self, revision: Revision, outcome: Outcome) -> None:
        if outcome.result is Result.UNANSWERED:
            record = revision.about(CONFIRMATION_OVERDUE)
            progress = replace(revision.progress, overdue=True)
        else:
            accepted, now = outcome.result is Result.ACCEPTED, self._core.clock.now()
            record = revision.about(PROFILE_CONFIRMED if accepted else PROFILE_REFUSED)
            record.profile_sha256 = revision.record.profile_sha256
            progress = replace(revision.progress, accepted=accepted)
            if outcome.basis:
                record.basis = outcome.basis
                record.round_trip_ms = max(now - revision.record.time, 0) // MILLISECOND
                progress = replace(progress, answered_at=now)
        if outcome.reason:
            record.reason = outcome.reason
        self._core.revisions.note(revision, progress, record)
