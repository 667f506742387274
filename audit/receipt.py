"""A receipt: one record, its place in the tree, and the gateway's signature on that tree."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from cryptography import x509
from google.protobuf.message import DecodeError

from audit.checkpoint import Checkpoint, open_checkpoint
from audit.encoding import b64, unb64
from audit.errors import EvidenceError
from audit.leaf import open_sealed
from audit.merkle import verify_inclusion
from audit.schema.record_pb2 import Record
from profiles.strict_json import JsonObject


@dataclass(frozen=True)
class Receipt:
    number: int
    sealed: bytes
    proof: Sequence[bytes]
    checkpoint: Checkpoint

    def to_json(self) -> JsonObject:
        return {
            "number": self.number,
            "proof": [b64(node) for node in self.proof],
            "checkpoint": self.checkpoint.note,
            "tree_size": self.checkpoint.size,
            "sealed": b64(self.sealed),
        }


def verify_receipt(
    receipt: JsonObject, trusted: Iterable[x509.Certificate]
) -> tuple[Record, Checkpoint]:
    """Returns the record that a receipt proves. Raises EvidenceError."""
    try:
        note, number = str(receipt["checkpoint"]), receipt["number"]
        record, leaf = open_sealed(unb64(receipt["sealed"]))
        proof = [unb64(node) for node in receipt["proof"]]
    except (KeyError, TypeError, ValueError, DecodeError) as error:
        raise EvidenceError(f"the receipt is malformed: {error!r}") from None
    checkpoint = open_checkpoint(note, trusted)
    if number != record.number or not verify_inclusion(
        leaf.hash, record.number - 1, checkpoint.size, proof, checkpoint.root
    ):
        raise EvidenceError(f"record {number} is not in the receipt's tree")
    return record, checkpoint
