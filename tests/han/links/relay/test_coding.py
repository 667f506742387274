import pytest
from hypothesis import given
from hypothesis import strategies as st

from han.links.relay.coding import CONTACTS, Coding
from profiles import mapping
from profiles.refusal import Invalid
from profiles.schema.link_pb2 import RelayLink
from tests.support.relays import FIXED, ONE_CONTACT

positions = st.frozensets(st.sampled_from(CONTACTS))


def coding(kind, steps):
    link = {"bank": "b", "direction": "CONSUMPTION", "coding": kind, "steps": steps}
    return Coding(mapping.from_json(RelayLink, link))


def passed(start, moves):
    for move in moves:
        start = frozenset(c for c in CONTACTS if move.get(c, c in start))
        yield start


@pytest.mark.parametrize(
    ("power_w", "contact"),
    [(0, "S1"), (3499, "S1"), (3500, "S2"), (9999, "W3"), (10000, "W4"), (None, "W4")],
)
def test_the_highest_step_that_does_not_exceed_the_limit(power_w, contact):
    assert coding("FIXED", FIXED[::-1]).step_for(power_w).on == {contact}


@given(positions, st.booleans(), st.integers(0, 3))
def test_fixed_coding_closes_a_contact_only_when_all_others_are_open(start, is_known, index):
    fixed = coding("FIXED", FIXED)
    target = fixed.steps[index]
    way = [start, *passed(start, fixed.moves(start if is_known else None, target))]
    assert way[-1] == target.on
    assert all(position <= start or position == target.on for position in way)


@given(st.lists(positions, min_size=2, max_size=16, unique=True), positions)
def test_binary_coding_never_passes_a_step_above_both_ends(codes, start):
    binary = coding("BINARY", [{"from_w": w, "on": sorted(on)} for w, on in enumerate(codes)])
    start &= binary.contacts
    for target in binary.steps:
        ceiling = max(target.from_w, codes.index(start) if start in codes else 0)
        way = [start, *passed(start, binary.moves(start, target))]
        assert way[-1] == target.on and len(way) <= 5
        assert all(codes.index(position) <= ceiling for position in way[1:])


@pytest.mark.parametrize(
    ("kind", "steps", "message"),
    [
        ("FIXED", ONE_CONTACT, "FIXED needs two contacts"),
        ("FIXED", [*FIXED, {"from_w": 1, "on": ["S1", "S2"]}], r"steps\[4\].on: FIXED"),
        ("BINARY", FIXED[:1], "at least two"),
        ("BINARY", [*FIXED, {"from_w": 0, "on": []}], "two begin at 0 W"),
        ("BINARY", [*FIXED, {"from_w": 1, "on": ["S1"]}], "0 W and 1 W have the same"),
        ("BINARY", [*FIXED, {"from_w": 1, "on": ["S3"]}], "'S3' must be one of"),
        ("BINARY", [*FIXED, {"from_w": 1, "on": ["S1", "S1"]}], "twice"),
    ],
)
def test_bad_steps_are_refused(kind, steps, message):
    with pytest.raises(Invalid, match=message):
        coding(kind, steps)
