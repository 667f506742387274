"""Writes an evidence file, record by record. docs/evidence.md describes the format."""

import hashlib
from binascii import b2a_base64
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from operator import not_
from typing import IO, Any

from audit.checkpoint import Checkpoint
from audit.cms import sign_around
from audit.encoding import b64
from audit.errors import EvidenceError
from audit.leaf import Leaf, grow
from audit.merkle import Frontier, NodeSource, consistency_proof
from audit.pages import open_page
from audit.query import Scope
from audit.signer import Signer
from profiles import strict_json
from profiles.times import Micros, format_time

FORMAT = 1
CONTENT_TYPE = "application/pkcs7-mime"

_CHUNK_SIZE = 256 * 1024
_base64 = partial(b2a_base64, newline=False)


@dataclass(frozen=True)
class Heading:
    """What the gateway states about an extract."""

    checkpoint: Checkpoint
    created: Micros
    scope: Scope
    # The counter of each device's last record in the tree; "" for the gateway's own events.
    last_counters: Mapping[str, int]
    since_size: int | None = None
    # Records before this time may have been pruned.
    pruned_before: Micros | None = None
    # Each earlier evidence key's signed word on its successor, oldest first.
    key_changes: Sequence[bytes] = ()


class _Array:
    """A JSON array that grows in a file."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file

    def add_text(self, entries: bytes) -> None:
        if entries:
            self.file.write(b"," + entries if self.file.tell() else entries)

    def add(self, entries: list[Any]) -> None:
        self.add_text(strict_json.dumps(entries)[1:-1])


class EvidenceWriter:
    """Memory stays flat: DER needs its lengths first, so the parts wait in scratch files."""

    def __init__(self, heading: Heading, node: NodeSource, scratch: Callable[[], IO[bytes]]):
        self._heading = heading
        self._node = node
        self._arrays = {name: _Array(scratch()) for name in ("records", "sealed", "stubs", "proof")}
        self._tree = Frontier()
        self._before = self._after = self._opening = b""
        self.size = 0

    def add(self, page: Sequence[bytes]) -> None:
        """Takes stored records in ascending order. Those outside the scope become stubs."""
        texts, _, leaves = open_page(page)
        self._grow(leaves, leaves[-1].number if leaves else self._tree.size)
        shown = [*map(self._heading.scope.selects, leaves)]
        proven = b'","'.join(map(_base64, compress(page, shown)))
        self._arrays["records"].add_text(b",".join(compress(texts, shown)))
        self._arrays["sealed"].add_text(proven and b'"%b"' % proven)
        self._arrays["stubs"].add([leaf.to_stub() for leaf in compress(leaves, map(not_, shown))])

    def _grow(self, leaves: Sequence[Leaf], size: int) -> None:
        proof = []

        def from_the_log(level: int, end: int) -> bytes:
            proof.append(b64(node := self._node(level, end)))
            return node

        grow(self._tree, leaves, size, from_the_log)
        self._arrays["proof"].add(proof)

    def finish(self) -> None:
        self._grow([], self._heading.checkpoint.size)
        if self._tree.root() != self._heading.checkpoint.root:
            raise EvidenceError("the stored records do not hash to the signed checkpoint")
        self._opening = strict_json.dumps(self._statement())[:-1]

    def sign(self, signer: Signer) -> None:
        digest, length = hashlib.sha256(), 0
        for chunk in self._content():
            digest.update(chunk)
            length += len(chunk)
        self._before, self._after = sign_around(digest.digest(), length, signer)
        self.size = len(self._before) + length + len(self._after)

    def chunks(self) -> Iterator[bytes]:
        """The signed file."""
        yield self._before
        yield from self._content()
        yield self._after

    def _statement(self) -> strict_json.JsonObject:
        heading, checkpoint = self._heading, self._heading.checkpoint
        statement: strict_json.JsonObject = {
            "format": FORMAT,
            "gateway_id": checkpoint.gateway_id,
            "created": format_time(heading.created),
            "scope": heading.scope.to_json(),
            "tree_size": checkpoint.size,
            "checkpoint": checkpoint.note,
            "last_counters": dict(heading.last_counters),
            "key_changes": [b64(change) for change in heading.key_changes],
        }
        if heading.pruned_before is not None:
            statement["pruned_before"] = format_time(heading.pruned_before)
        if heading.since_size is not None:
            proof = consistency_proof(heading.since_size, checkpoint.size, self._node)
            statement["consistency"] = {
                "since_size": heading.since_size,
                "proof": [*map(b64, proof)],
            }
        return statement

    def _content(self) -> Iterator[bytes]:
        yield self._opening
        for name, array in self._arrays.items():
            yield f',"{name}":['.encode()
            array.file.seek(0)
            while chunk := array.file.read(_CHUNK_SIZE):
                yield chunk
            yield b"]"
        yield b"}\n"
