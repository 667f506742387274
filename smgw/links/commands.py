"""A point list's commands other than the limit. Only their records are stored, never the order."""

from audit.schema.record_pb2 import (
    COMMAND_ACCEPTED,
    COMMAND_RECEIVED,
    COMMAND_REFUSED,
    CONFIRMATION_OVERDUE,
    Event,
    Record,
)
from han.links.link import Outcome, Result, TakesCommands
from profiles.refusal import Conflict, Forbidden
from profiles.schema.link_pb2 import LinkCommand
from profiles.strict_json import JsonObject
from smgw.core import Core
from smgw.links.hub import Hub

_EVENTS = {
    Result.ACCEPTED: COMMAND_ACCEPTED,
    Result.REFUSED: COMMAND_REFUSED,
    Result.UNANSWERED: CONFIRMATION_OVERDUE,
}


async def send_command(core: Core, hub: Hub, cls_id: str, command: LinkCommand) -> JsonObject:
    """Returns once the command is on record. Its outcome follows in the log."""
    # A breaker must not be easier to reach than a limit.
    if core.config.require_signed_profiles:
        raise Forbidden("signature: this gateway takes only signed commands, and these cannot be")

    def about(event: Event) -> Record:
        transaction_id = command.transaction_id or None
        return Record(event=event, cls_id=cls_id, command=command, transaction_id=transaction_id)

    def report(outcome: Outcome) -> None:
        record = about(_EVENTS[outcome.result])
        record.MergeFrom(Record(basis=outcome.basis, reason=outcome.reason or None))
        record.details["received"] = str(received.number)
        core.store.note(record)

    received = about(COMMAND_RECEIVED)
    async with core.devices.lock(cls_id):
        core.devices.known(cls_id)
        link = hub.link_of(cls_id)
        if not isinstance(link, TakesCommands):
            raise Conflict(f"cls_id: {cls_id} has no running link with a point list")
        link.check_command(command)
        change = core.store.change(received)
        change.then(lambda: link.command(command, report))
        receipt = await core.store.commit(change)
    return {"cls_id": cls_id, "command": command.command, "receipt": receipt.to_json()}
