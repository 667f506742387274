"""Sends the evidence of a breach to the market participant that a profile names."""

from dataclasses import dataclass
from typing import IO

from profiles.mapping import ID_PATTERN
from smgw.core import Core
from smgw.pinned_server import PinnedServer
from smgw.toml_table import Table
from smgw.usecases.breach_notices import BreachNotices, Post
from wan.address import check_url
from wan.notice import post_evidence

TEMPLATE = """\
# A market participant that a profile can name in `monitoring.notify`. Breaches are posted to it.
#[participants.grid-operator]
#url = "https://notices.grid.example/smgw"
# Its server's own certificate. The file may also hold the next one.
#certificate = "grid-operator.crt"
"""


@dataclass(frozen=True)
class Participant:
    url: str
    server: PinnedServer


def configure(root: Table) -> dict[str, Participant]:
    participants = root.table("participants")
    for name in participants:
        if not ID_PATTERN.fullmatch(name):
            raise participants.error(name, "a name is up to 64 letters, digits, '.', '_' or '-'")
    return {name: _participant(participants.table(name)) for name in participants}


def _participant(table: Table) -> Participant:
    server = PinnedServer.from_table(table)
    try:
        url = check_url(table.text("url"))
    except ValueError as error:
        raise table.error("url", str(error)) from None
    return Participant(url, server)


async def install(core: Core, settings: dict[str, Participant]) -> None:
    def post_to(participant: Participant) -> Post:
        async def post(notice_id: str, file: IO[bytes], size: int) -> None:
            context = participant.server.context(core.keys)
            await post_evidence(participant.url, context, notice_id, file, size)

        return post

    notices = BreachNotices(
        {name: post_to(participant) for name, participant in settings.items()},
        core.config.folder.data,
        core.store,
        core.logbook,
        core.revisions,
        core.timers,
        core.tasks,
    )
    core.commands.checking.connect(lambda profile, _: notices.check(profile))
    core.monitoring.judged.connect(notices.judged)
    core.status.connect(notices.add_to_status)
    notices.start()
