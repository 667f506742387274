"""The profiles as the GWA reads them back."""

from profiles.refusal import NotFound
from profiles.strict_json import JsonObject
from smgw.clock import Clock
from smgw.tasks import aside_if_large
from smgw.usecases.revisions import Revision, Revisions


class Catalogue:
    def __init__(self, gateway_id: str, clock: Clock, revisions: Revisions) -> None:
        self._gateway_id, self._clock, self._revisions = gateway_id, clock, revisions

    async def describe(self, profile_id: str) -> JsonObject:
        if (latest := self._revisions.latest(profile_id)) is None:
            raise NotFound(f"id: there is no profile {profile_id}")
        # A withdrawal has no content of its own: show what it withdrew.
        withdrawn = (
            self._revisions.find(profile_id, latest.number - 1) if latest.withdrawn else None
        )
        content = withdrawn or latest
        document = await aside_if_large(
            content.record.ByteSize(), content.document, self._gateway_id
        )
        return document | _summary(latest)

    def current(self, cls_id: str | None) -> list[JsonObject]:
        """Those that hold a value now or later, without their points."""
        now = self._clock.now()
        return [
            _summary(revision)
            for revision in self._revisions.live(cls_id)
            if (schedule := revision.schedule) and (schedule.end is None or schedule.end > now)
        ]


def _summary(revision: Revision) -> JsonObject:
    summary = revision.summary() | {"number": revision.record.number}
    if revision.sequence is not None:
        summary["sequence"] = revision.sequence
    return summary
