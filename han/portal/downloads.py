"""The log as CSV and as a printable report, both read a page at a time."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing
from dataclasses import replace

from audit.query import Query, Scope
from audit.report.findings import Findings
from audit.report.page import Source, render
from audit.report.spreadsheet import csv_heading, csv_rows
from audit.report.wording import Wording
from audit.schema.record_pb2 import PROFILE_RECEIVED, Record
from audit.witnesses import Anchors, Witnesses
from han.portal.household import Household
from han.portal.visit import Visit, scope_address

DOWNLOADS = {"report": "/portal/report", "evidence": "/v1/evidence", "csv": "/v1/log.csv"}
# A report is put together in the gateway's memory. What is more goes into a next part.
MOST_MEASURES, MOST_RECORDS = 300, 30_000


def form_target(visit: Visit) -> str:
    """Where the form of the proof page leads."""
    kind, _, language = visit.choice("as", ("report", "evidence", "csv-de", "csv-en")).partition(
        "-"
    )
    return scope_address(DOWNLOADS[kind], visit.scope(*visit.days()), lang=language)


async def csv_chunks(house: Household, query: Query, say: Wording) -> AsyncIterator[bytes]:
    """Nothing comes before the first page has been read, so that a failure can still be told."""
    heading = csv_heading(say)
    async for page in house.records(query):
        yield heading + await asyncio.to_thread(csv_rows, page, say)
        heading = b""
    if heading:
        yield heading


async def report(house: Household, scope: Scope, say: Wording) -> bytes:
    checkpoint, created = house.checkpoint(), house.now()
    findings, witnesses = Findings(say, created), Witnesses(checkpoint.gateway_id, Anchors())

    def take(page: list[Record]) -> Record | None:
        """The first record that has no room."""
        for record in page:
            is_full = len(findings.measures) >= MOST_MEASURES and record.event == PROFILE_RECEIVED
            if is_full or findings.records >= MOST_RECORDS:
                return record
            witnesses.check(record)
            findings.add(record)
        return None

    continued_at = None
    query = Query(scope, limit=None, before=checkpoint.size + 1)
    async with aclosing(house.records(query)) as pages:
        async for page in pages:
            if rest := await asyncio.to_thread(take, page):
                following = replace(scope, start=rest.time)
                continued_at = scope_address(DOWNLOADS["report"], following, after=rest.number - 1)
                scope = replace(scope, until=rest.time)
                break
    # The gateway's own events are those with an empty cls_id. Every evidence file has them too.
    own = Scope(cls_id="", start=scope.start, until=scope.until, after=scope.after)
    async for page in house.records(replace(query, scope=own)):
        for record in page:
            findings.add(record)
    pruned = house.pruned_before()
    pruned = pruned if pruned and (scope.start or 0) < pruned else None
    source = Source(checkpoint, created, scope, witnesses.signed, pruned, None, continued_at)
    return await asyncio.to_thread(lambda: "".join(render(findings, source, say)).encode())
