"""Finds what an evidence file must hold: the records in scope, and the stubs around them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from audit.query import Scope
from smgw.store.records import Chain, RecordTable, Selection


@dataclass(frozen=True)
class Extract:
    last_counters: Mapping[str, int]
    # Sealed records in ascending order, a page at a time.
    pages: Iterator[list[bytes]]


def find_extract(records: RecordTable, scope: Scope, size: int) -> Extract:
    after, last = records.span(scope, size)
    if scope.is_whole_log:
        return Extract({}, _pages(records, Selection(after, last), [None], size))

    by_device: dict[str, list[Chain]] = {"": records.chains("")}
    if scope.cls_id is not None:
        by_device[scope.cls_id] = []
    for chain in records.chains(scope.cls_id, scope.operator):
        if chain.cls_id:
            by_device.setdefault(chain.cls_id, []).append(chain)
    if scope.cls_id is None and scope.market_id is not None:
        # Other devices are none of this market participant's business.
        by_device = {
            cls_id: chains
            for cls_id, chains in by_device.items()
            if not cls_id or records.first(Selection(0, size, chains, scope.market_id))
        }

    last_counters = {}
    for cls_id, chains in by_device.items():
        last_counters[cls_id] = 0
        if found := records.first(Selection(0, size, chains, newest_first=True)):
            per_user = cls_id and scope.operator is not None
            last_counters[cls_id] = found[0].operator_counter if per_user else found[0].counter
    inside = Selection(after, last, [chain for chains in by_device.values() for chain in chains])
    return Extract(last_counters, _pages(records, inside, [*by_device.values()], size))


def _pages(
    records: RecordTable, inside: Selection, runs: list[list[Chain] | None], size: int
) -> Iterator[list[bytes]]:
    """`runs` are the chains that share a counter; each gets its two bordering records."""

    def borders(outside: Selection) -> list[bytes]:
        pages = (records.page(replace(outside, chains=chains), 1) for chains in runs)
        return [sealed for _, _, sealed in sorted(row for page in pages for row in page)]

    yield borders(Selection(0, inside.after, newest_first=True))
    while page := records.page(inside):
        yield [sealed for _, _, sealed in page]
        inside = replace(inside, after=page[-1][0])
    yield borders(Selection(inside.last, size))
