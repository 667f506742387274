"""The Merkle tree of RFC 9162, section 2.1, with SHA-256."""

from collections.abc import Callable, Iterator, Sequence
from hashlib import sha256

HASH_SIZE = 32
LEAF_PREFIX = b"\x00"
EMPTY_ROOT = sha256().digest()

# The hash of the perfect subtree of 2^level leaves that ends with leaf number `end`, from 1.
NodeSource = Callable[[int, int], bytes]


def leaf_hash(entry: bytes) -> bytes:
    return sha256(LEAF_PREFIX + entry).digest()


def node_hash(left: bytes, right: bytes) -> bytes:
    return sha256(b"\x01" + left + right).digest()


def subtrees(start: int, end: int) -> Iterator[tuple[int, int]]:
    """The fewest perfect subtrees that cover the leaves [start, end), as (level, end)."""
    while start < end:
        level = (end - start).bit_length() - 1
        if start:
            level = min(level, (start & -start).bit_length() - 1)
        start += 1 << level
        yield level, start


class Frontier:
    """The roots of a tree's perfect subtrees: all that is needed to extend it and hash it."""

    def __init__(self, size: int = 0, peaks: Sequence[bytes] = ()) -> None:
        self.size = size
        self.peaks = list(peaks)

    @classmethod
    def load(cls, size: int, node: NodeSource) -> "Frontier":
        return cls(size, [node(level, end) for level, end in subtrees(0, size)])

    def append(self, subtree: bytes, level: int = 0) -> list[bytes]:
        """Adds a leaf or an aligned subtree. Returns it and each node that it completes."""
        completed = [subtree]
        siblings = self.size >> level
        while siblings & 1:
            completed.append(node_hash(self.peaks.pop(), completed[-1]))
            siblings >>= 1
        self.peaks.append(completed[-1])
        self.size += 1 << level
        return completed

    def extend(self, leaves: Sequence[bytes]) -> None:
        """As `append` for each, but a level at a time, which is quicker."""
        first = self.size
        for level, end in subtrees(first, first + len(leaves)):
            nodes = leaves[self.size - first : end - first]
            for _ in range(level):
                nodes = list(map(node_hash, nodes[::2], nodes[1::2]))
            self.append(nodes[0], level)

    def root(self) -> bytes:
        return _fold(self.peaks)


def _fold(peaks: Sequence[bytes]) -> bytes:
    if not peaks:
        return EMPTY_ROOT
    root = peaks[-1]
    for peak in reversed(peaks[:-1]):
        root = node_hash(peak, root)
    return root


def _range_hash(start: int, end: int, node: NodeSource) -> bytes:
    return _fold([node(level, last) for level, last in subtrees(start, end)])


def _split(start: int, end: int) -> int:
    return start + (1 << ((end - start - 1).bit_length() - 1))


def inclusion_proof(index: int, size: int, node: NodeSource) -> list[bytes]:
    proof = []
    start, end = 0, size
    while end - start > 1:
        middle = _split(start, end)
        if index < middle:
            proof.append(_range_hash(middle, end, node))
            end = middle
        else:
            proof.append(node((middle - start).bit_length() - 1, middle))
            start = middle
    return proof[::-1]


def consistency_proof(old_size: int, size: int, node: NodeSource) -> list[bytes]:
    proof = []
    start, end = 0, size
    while start < old_size < end:
        middle = _split(start, end)
        if old_size <= middle:
            proof.append(_range_hash(middle, end, node))
            end = middle
        else:
            proof.append(_range_hash(start, middle, node))
            start = middle
    if start:
        proof.append(_range_hash(start, end, node))
    return proof[::-1]


def _sides(index: int, last: int) -> Iterator[bool]:
    """For each sibling on the way from a node to the root: whether it stands on the left."""
    while last:
        if index & 1 or index < last:
            yield bool(index & 1)
        index, last = index >> 1, last >> 1


def verify_inclusion(
    leaf: bytes, index: int, size: int, proof: Sequence[bytes], root: bytes
) -> bool:
    if len(leaf) != HASH_SIZE or not 0 <= index < size:
        return False
    sides = list(_sides(index, size - 1))
    if len(sides) != len(proof):
        return False
    for on_the_left, sibling in zip(sides, proof, strict=True):
        leaf = node_hash(sibling, leaf) if on_the_left else node_hash(leaf, sibling)
    return leaf == root


def verify_consistency(
    old_size: int, old_root: bytes, size: int, root: bytes, proof: Sequence[bytes]
) -> bool:
    if not 0 < old_size <= size:
        return False
    if old_size == size:
        return not proof and old_root == root
    # The path starts at the old tree's last perfect subtree; if that is all of it, at its root.
    level = (old_size & -old_size).bit_length() - 1
    path = [old_root, *proof] if old_size == 1 << level else list(proof)
    sides = list(_sides((old_size - 1) >> level, (size - 1) >> level))
    if len(path) != len(sides) + 1:
        return False
    old = new = path[0]
    for on_the_left, sibling in zip(sides, path[1:], strict=True):
        if on_the_left:
            old, new = node_hash(sibling, old), node_hash(sibling, new)
        else:
            new = node_hash(new, sibling)
    return old == old_root and new == root
