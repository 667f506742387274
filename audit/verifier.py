"""Checks an evidence file offline."""

import heapq
import struct
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from operator import attrgetter

from cryptography import x509
from google.protobuf.message import DecodeError

from audit.checkpoint import Checkpoint, open_checkpoint
from audit.cms import CmsError, open_signed
from audit.completeness import check_complete
from audit.content import Content, OtherSpelling, read_batch, split_in_place, split_parsed
from audit.encoding import unb64
from audit.errors import EvidenceError
from audit.evidence_file import FORMAT
from audit.examination import Examined, Spread, examine_all
from audit.leaf import SALT_SIZE, Leaf, grow
from audit.merkle import HASH_SIZE, Frontier, subtrees, verify_consistency
from audit.query import Scope
from audit.schema.record_pb2 import Record
from audit.succession import lineage
from audit.witnesses import PARTIES, Anchors, Signatory, Witnesses, key_bytes
from profiles import strict_json
from profiles.refusal import Refusal
from profiles.strict_json import JsonObject
from profiles.times import Micros, parse_time

# What reading a document of the wrong shape can raise.
_MALFORMED = (
    LookupError,
    TypeError,
    ValueError,
    OverflowError,
    AttributeError,
    DecodeError,
    struct.error,
)


@dataclass(frozen=True)
class Evidence:
    """A file that has been verified."""

    checkpoint: Checkpoint
    created: Micros
    scope: Scope
    # How many records of each event it shows.
    events: Counter[int]
    # Set if part of the range has been pruned, so that the file cannot be complete.
    pruned_before: Micros | None
    signed: Counter[Signatory]
    # The gateway's evidence keys, oldest first.
    keys: Sequence[x509.Certificate]
    _leaves: Sequence[Leaf] = field(repr=False)
    _content: Content = field(repr=False)

    @cached_property
    def records(self) -> Sequence[Record]:
        return list(self.each_record())

    def each_record(self) -> Iterator[Record]:
        """Unlike `records`, this does not keep them all in memory."""
        for batch in self._content.batches():
            for sealed in read_batch(batch):
                yield Record.FromString(sealed[SALT_SIZE:])

    @property
    def complete(self) -> bool:
        return self.pruned_before is None

    def signatures(self, *, anchored_only: bool = False) -> dict[str, int]:
        counts = dict.fromkeys(PARTIES, 0)
        for signatory, count in self.signed.items():
            if signatory.anchored or not anchored_only:
                counts[signatory.party] += count
        return counts

    def check_grew_from(self, older: Checkpoint) -> None:
        """Proves that the log of an older checkpoint is the beginning of this one."""
        newer = self.checkpoint
        if older.gateway_id != newer.gateway_id:
            raise EvidenceError(f"the older log is that of another gateway, {older.gateway_id}")
        if older.size > newer.size:
            raise EvidenceError(
                f"the log was cut or rolled back, or the files are swapped: it had {older.size}"
                f" records and now has {newer.size}"
            )
        with _reading("the proof of consistency"):
            consistency = self._content.statement.get("consistency", {})
            if older.size and consistency.get("since_size") == older.size:
                proof = [unb64(node) for node in consistency["proof"]]
                grew = verify_consistency(older.size, older.root, newer.size, newer.root, proof)
            else:
                grew = self._root_at(older.size) == older.root
        if not grew:
            raise EvidenceError(f"history was rewritten within the first {older.size} records")

    def _root_at(self, size: int) -> bytes:
        leaves = self._leaves
        count = bisect_right(leaves, size, key=attrgetter("number"))
        gap_start = leaves[count - 1].number if count else 0
        gap_end = leaves[count].number - 1 if count < len(leaves) else self.checkpoint.size
        if size not in (gap_start, *(end for _, end in subtrees(gap_start, gap_end))):
            raise EvidenceError(f"the file cannot be compared; fetch it with since_size={size}")
        return _root(leaves[:count], iter(self._content.statement["proof"]), size)


@contextmanager
def _reading(what: str) -> Iterator[None]:
    try:
        yield
    except EvidenceError:
        raise
    except (CmsError, Refusal) as error:
        raise EvidenceError(f"{what}: {error}") from None
    except _MALFORMED as error:
        raise EvidenceError(f"{what} is malformed: {error!r}") from None


def verify(
    file: bytes,
    trusted: Sequence[x509.Certificate],
    anchors: Anchors | None = None,
    *,
    spread: Spread = map,
) -> Evidence:
    """Raises EvidenceError with the first thing that is wrong.

    `spread` works like `map`, and may hand the batches of records to other processes.
    """
    with _reading("the file"):
        signed = open_signed(bytes(file))
        check = partial(_check, signed.certificate, trusted, anchors or Anchors(), spread)
        try:
            return check(split_in_place(signed.view))
        # A field that seems to be missing may stand between the two arrays.
        except (OtherSpelling, KeyError):
            document = strict_json.loads(signed.content)
            _check_format(document)
            return check(split_parsed(document))


def _check_format(statement: JsonObject) -> None:
    if statement["format"] != FORMAT:
        raise EvidenceError(f"the file has format {statement['format']}; this reads {FORMAT}")


def _check(
    signer: x509.Certificate,
    trusted: Sequence[x509.Certificate],
    anchors: Anchors,
    spread: Spread,
    content: Content,
) -> Evidence:
    statement = content.statement
    _check_format(statement)
    keys = lineage([unb64(change) for change in statement["key_changes"]], signer)
    trusted_keys = {key_bytes(certificate.public_key()) for certificate in trusted}
    if not any(key_bytes(key.public_key()) in trusted_keys for key in keys):
        name = signer.subject.rfc4514_string()
        raise EvidenceError(f"the file is signed by a key that is not trusted ({name})")
    checkpoint = open_checkpoint(statement["checkpoint"], [signer])
    gateway_id, size = checkpoint.gateway_id, checkpoint.size
    if (statement["gateway_id"], statement["tree_size"]) != (gateway_id, size):
        raise EvidenceError("the file's gateway_id or tree_size is not its checkpoint's")

    scope = Scope.from_json(statement["scope"])
    found = Examined(Witnesses(gateway_id, anchors))
    gateway = Signatory("gateway", gateway_id, key_bytes(signer.public_key()), True)
    found.witnesses.signed[gateway] = 2  # The file and its checkpoint.
    examine_all(content, scope, found, spread)
    leaves = _with_stubs(found.leaves, statement.pop("stubs"), scope)

    proof = iter(statement["proof"])
    root = _root(leaves, proof, size)
    if next(proof, None) is not None:
        raise EvidenceError("the proof has nodes left over")
    if root != checkpoint.root:
        raise EvidenceError("the records and proof do not hash to the checkpoint's root")
    pruned = parse_time(statement["pruned_before"]) if "pruned_before" in statement else None
    check_complete(leaves, scope, size, statement["last_counters"], pruned)
    # Last, since what a record says matters only once it is known to be the log's.
    if found.objection:
        raise EvidenceError(found.objection)
    created, signed = parse_time(statement["created"]), found.witnesses.signed
    return Evidence(checkpoint, created, scope, found.events, pruned, signed, keys, leaves, content)


def _with_stubs(leaves: list[Leaf], stated: Iterable[JsonObject], scope: Scope) -> list[Leaf]:
    stubs = [Leaf.from_stub(stub) for stub in stated]
    for stub in stubs:
        if scope.selects(stub):
            raise EvidenceError(f"record {stub.number} is in the file's scope but is not shown")
    return list(heapq.merge(leaves, stubs)) if stubs else leaves


def _root(leaves: Sequence[Leaf], proof: Iterator[str], size: int) -> bytes:
    """Rebuilds the tree from the left, with the proof's subtrees between the leaves."""
    tree = Frontier()

    def from_the_proof(level: int, end: int) -> bytes:
        if len(node := unb64(next(proof, ""))) != HASH_SIZE:
            raise EvidenceError(f"the proof lacks a node behind record {tree.size}")
        return node

    grow(tree, leaves, size, from_the_proof)
    return tree.root()
