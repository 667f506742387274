import json
from base64 import b64decode
from hashlib import sha256

import pytest
from hypothesis import given
from hypothesis import strategies as st

from audit import merkle
from tests.support.shared import SHARED, needs_shared


def tree_hash(entries):
    """RFC 9162, 2.1.1, word for word."""
    if len(entries) <= 1:
        return sha256(b"\0" + entries[0] if entries else b"").digest()
    k = 1 << (len(entries) - 1).bit_length() - 1
    return sha256(b"\1" + tree_hash(entries[:k]) + tree_hash(entries[k:])).digest()


def grown(entries):
    frontier, nodes = merkle.Frontier(), {}
    for entry in entries:
        for level, node in enumerate(frontier.append(merkle.leaf_hash(entry))):
            nodes[level, frontier.size] = node
    return frontier, lambda level, end: nodes[level, end]


def vectors(name):
    cases = json.loads((SHARED / "merkle" / name).read_text())
    assert len(cases) == 98
    return [(case, [b64decode(node) for node in case["proof"] or ()]) for case in cases]


_, PUBLISHED_TREE = grown(
    map(
        bytes.fromhex,
        [
            "",
            "00",
            "10",
            "2021",
            "3031",
            "40414243",
            "5051525354555657",
            "606162636465666768696a6b6c6d6e6f",
        ],
    )
)


@needs_shared
def test_published_inclusion_vectors():
    for case, proof in vectors("inclusion.json"):
        place = case["leafIdx"], case["treeSize"]
        holds = merkle.verify_inclusion(
            b64decode(case["leafHash"]), *place, proof, b64decode(case["root"])
        )
        assert holds != case["wantErr"], case["name"]
        if holds and proof:
            assert merkle.inclusion_proof(*place, PUBLISHED_TREE) == proof


@needs_shared
def test_published_consistency_vectors():
    for case, proof in vectors("consistency.json"):
        old, new = (
            (case["size1"], b64decode(case["root1"])),
            (case["size2"], b64decode(case["root2"])),
        )
        holds = merkle.verify_consistency(*old, *new, proof)
        assert holds != case["wantErr"], case["name"]
        if holds:
            assert merkle.consistency_proof(old[0], new[0], PUBLISHED_TREE) == proof


@given(st.integers(1, 300).flatmap(lambda size: st.tuples(st.just(size), st.integers(1, size))))
def test_proofs_hold_and_no_spoilt_one_does(sizes):
    size, number = sizes
    entries = [b"%d" % each for each in range(size)]
    frontier, node = grown(entries)
    root, old_root, leaf = (
        tree_hash(entries),
        tree_hash(entries[:number]),
        merkle.leaf_hash(entries[number - 1]),
    )
    assert frontier.root() == merkle.Frontier.load(size, node).root() == root
    for proof, holds in (
        (
            merkle.inclusion_proof(number - 1, size, node),
            lambda p: merkle.verify_inclusion(leaf, number - 1, size, p, root),
        ),
        (
            merkle.consistency_proof(number, size, node),
            lambda p: merkle.verify_consistency(number, old_root, size, root, p),
        ),
    ):
        assert holds(proof) and not holds([*proof, root])
        for index in range(len(proof)):
            assert not holds([*proof[:index], bytes(32), *proof[index + 1 :]])
            assert not holds(proof[:index] + proof[index + 1 :])


@pytest.mark.parametrize("size", [0, 1, 7, 64, 100])
def test_subtrees_can_stand_in_for_leaves(size):
    entries = [b"%d" % each for each in range(size)]
    _, node = grown(entries)
    for cut in range(size + 1):
        frontier = merkle.Frontier()
        for level, end in [*merkle.subtrees(0, cut), *merkle.subtrees(cut, size)]:
            frontier.append(node(level, end), level)
        assert frontier.root() == tree_hash(entries)


def test_extending_by_many_leaves_gives_the_tree_of_appending_each():
    leaves = [merkle.leaf_hash(b"%d" % each) for each in range(40)]
    one_by_one = merkle.Frontier()
    for size, leaf in enumerate(leaves, 1):
        one_by_one.append(leaf)
        for cut in range(size + 1):
            tree = merkle.Frontier()
            tree.extend(leaves[:cut])
            tree.extend(leaves[cut:size])
            assert (tree.size, tree.peaks) == (size, one_by_one.peaks)
