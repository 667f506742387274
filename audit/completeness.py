"""Proves that an extract leaves out none of the records in its scope."""

from collections.abc import Iterable, Mapping

from audit.errors import EvidenceError
from audit.leaf import Leaf
from audit.query import Scope
from profiles.times import Micros


def check_complete(
    leaves: Iterable[Leaf],
    scope: Scope,
    tree_size: int,
    last_counters: Mapping[str, int],
    pruned_before: Micros | None,
) -> None:
    """`leaves` are the records and stubs, ascending, and proven to be in the tree.

    Times never fall from one record to the next. So an unbroken run of counters is complete if it
    starts at 1 or before the range, and ends at the last counter or behind the range.
    """
    ends = {"": tree_size} if scope.is_whole_log else last_counters
    if "" not in ends or (scope.cls_id is not None and scope.cls_id not in ends):
        raise EvidenceError("the file does not state where its counters end")
    latest: dict[str, tuple[int, Leaf]] = {}
    for leaf in leaves:
        chain, counter = _place(leaf, scope)
        if chain not in ends or not 0 < counter <= ends[chain]:
            raise EvidenceError(f"record {leaf.number} lies outside the counters that are stated")
        previous, before = latest.get(chain, (0, None))
        may_follow_gap = (
            scope.is_before(leaf)
            or (pruned_before is not None and leaf.time < pruned_before)
            or (before is not None and scope.is_behind(before))
        )
        if counter != previous + 1 and not may_follow_gap:
            raise EvidenceError(f"a record{_of(chain)} is missing before record {leaf.number}")
        if before is not None and leaf.time < before.time:
            raise EvidenceError(f"record {leaf.number} is dated before record {before.number}")
        latest[chain] = counter, leaf
    for chain, end in ends.items():
        counter, last = latest.get(chain, (0, None))
        if counter != end and not (last is not None and scope.is_behind(last)):
            raise EvidenceError(f"the last records{_of(chain)} are missing")


def _place(leaf: Leaf, scope: Scope) -> tuple[str, int]:
    if scope.is_whole_log:
        return "", leaf.number
    if not leaf.cls_id or scope.operator is None:
        return leaf.cls_id, leaf.counter
    if not leaf.has_operator(scope.operator):
        raise EvidenceError(f"record {leaf.number} belongs to another user")
    return leaf.cls_id, leaf.operator_counter


def _of(chain: str) -> str:
    return f" of {chain}" if chain else ""
