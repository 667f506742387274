"""Checks an evidence file offline."""

import heapq
import json
import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from cryptography import x509
from google.protobuf.message import DecodeError

from audit.checkpoint import Checkpoint, open_checkpoint
from audit.cms import CmsError, open_signed
from audit.completeness import check_complete
from audit.encoding import unb64
from audit.errors import EvidenceError
from audit.evidence_file import FORMAT
from audit.leaf import Leaf, open_sealed
from audit.merkle import HASH_SIZE, Frontier, subtrees, verify_consistency
from audit.query import Scope
from audit.schema.record_pb2 import Record
from audit.succession import lineage
from audit.witnesses import PARTIES, Anchors, Signatory, Witnesses, key_bytes
from profiles import strict_json
from profiles.mapping import to_json
from profiles.refusal import Refusal
from profiles.strict_json import JsonObject
from profiles.times import Micros, parse_time

# What reading a document of the wrong shape can raise.
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, DecodeError, struct.error)


@dataclass(frozen=True)
class Evidence:
    """A file that has been verified."""

    checkpoint: Checkpoint
    created: Micros
    scope: Scope
    records: Sequence[Record]
    # Set if part of the range has been pruned, so that the file cannot be complete.
    pruned_before: Micros | None
    signed: Counter[Signatory]
    # The gateway's evidence keys, oldest first.
    keys: Sequence[x509.Certificate]
    _leaves: Sequence[Leaf] = field(repr=False)
    _document: JsonObject = field(repr=False)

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
            consistency = self._document.get("consistency", {})
            if older.size and consistency.get("since_size") == older.size:
                proof = [unb64(node) for node in consistency["proof"]]
                grew = verify_consistency(older.size, older.root, newer.size, newer.root, proof)
            else:
                grew = self._root_at(older.size) == older.root
        if not grew:
            raise EvidenceError(f"history was rewritten within the first {older.size} records")

    def _root_at(self, size: int) -> bytes:
        for frontier in _grow(self._leaves, self._document["proof"], self.checkpoint.size):
            if frontier.size == size:
                return frontier.root()
        raise EvidenceError(f"the file cannot be compared; fetch it with since_size={size}")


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
    file: bytes, trusted: Sequence[x509.Certificate], anchors: Anchors | None = None
) -> Evidence:
    """Raises EvidenceError with the first thing that is wrong."""
    with _reading("the file"):
        signed = open_signed(file)
        document = strict_json.loads(signed.content)
        if document["format"] != FORMAT:
            raise EvidenceError(f"the file has format {document['format']}; this reads {FORMAT}")
        keys = lineage([unb64(change) for change in document["key_changes"]], signed.certificate)
        trusted_keys = {key_bytes(certificate.public_key()) for certificate in trusted}
        known = [key_bytes(key.public_key()) in trusted_keys for key in keys]
        if not any(known):
            signer = signed.certificate.subject.rfc4514_string()
            raise EvidenceError(f"the file is signed by a key that is not trusted ({signer})")
        checkpoint = open_checkpoint(document["checkpoint"], keys[-1:])
        if (document["gateway_id"], document["tree_size"]) != (
            checkpoint.gateway_id,
            checkpoint.size,
        ):
            raise EvidenceError("the file's gateway_id or tree_size is not its checkpoint's")
        scope = Scope.from_json(document["scope"])
        records, leaves = _open_leaves(document, scope)
        *_, tree = _grow(leaves, document["proof"], checkpoint.size)
        if tree.root() != checkpoint.root:
            raise EvidenceError("the records and proof do not hash to the checkpoint's root")
        pruned = parse_time(document["pruned_before"]) if "pruned_before" in document else None
        check_complete(leaves, scope, checkpoint.size, document["last_counters"], pruned)
        created = parse_time(document["created"])

    witnesses = Witnesses(checkpoint.gateway_id, anchors or Anchors())
    gateway = Signatory("gateway", checkpoint.gateway_id, key_bytes(keys[-1].public_key()), True)
    witnesses.signed[gateway] = 2  # The file and its checkpoint.
    for record in records:
        try:
            witnesses.check(record)
        except (ValueError, Refusal) as error:
            raise EvidenceError(f"record {record.number}: {error}") from None
    return Evidence(
        checkpoint, created, scope, records, pruned, witnesses.signed, keys, leaves, document
    )


def _open_leaves(document: JsonObject, scope: Scope) -> tuple[list[Record], list[Leaf]]:
    shown, sealed = document.pop("records"), document.pop("sealed")
    records, leaves = [], []
    for claimed, each in zip(shown, sealed, strict=False):
        record, leaf = open_sealed(unb64(each))
        if claimed != to_json(record):
            _compare_exactly(claimed, record)
        if not scope.selects(leaf):
            raise EvidenceError(f"record {record.number} lies outside the file's scope")
        records.append(record)
        leaves.append(leaf)
    if len(shown) != len(sealed):
        raise EvidenceError(f"the file shows {len(shown)} records and proves {len(sealed)}")
    stubs = [Leaf.from_stub(stub) for stub in document.pop("stubs")]
    for stub in stubs:
        if scope.selects(stub):
            raise EvidenceError(f"record {stub.number} is in the file's scope but is not shown")
    return records, list(heapq.merge(leaves, stubs)) if stubs else leaves


def _compare_exactly(claimed: object, record: Record) -> None:
    # Fractions are read as decimals but mapped as floats: compare them as they are written.
    if claimed != strict_json.loads(json.dumps(to_json(record)).encode()):
        raise EvidenceError(f"what is shown as record {record.number} is not what the log holds")


def _grow(leaves: Sequence[Leaf], proof: Sequence[str], size: int) -> Iterator[Frontier]:
    """Rebuilds the tree from the left, with the proof's subtrees between the leaves."""
    frontier, nodes = Frontier(), iter(proof)

    def fill(end: int) -> Iterator[Frontier]:
        for level, _ in subtrees(frontier.size, end):
            node = unb64(next(nodes, ""))
            if len(node) != HASH_SIZE:
                raise EvidenceError(f"the proof lacks a node behind record {frontier.size}")
            frontier.append(node, level)
            yield frontier

    yield frontier
    for leaf in leaves:
        if not frontier.size < leaf.number <= size:
            raise EvidenceError(f"record {leaf.number} is out of order or beyond the checkpoint")
        if leaf.number > frontier.size + 1:
            yield from fill(leaf.number - 1)
        frontier.append(leaf.hash())
        yield frontier
    yield from fill(size)
    if next(nodes, None) is not None:
        raise EvidenceError("the proof has nodes left over")
