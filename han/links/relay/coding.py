"""Which contacts mean which step, and the safe way from one step to another."""

import itertools
from collections import deque
from dataclasses import dataclass

from profiles.refusal import Invalid
from profiles.schema.link_pb2 import RelayLink
from profiles.strict_json import quoted

CONTACTS = ("S1", "S2", "W3", "W4")
# The contacts that are on.
Position = frozenset[str]
# Contacts that are switched at the same time.
Move = dict[str, bool]


@dataclass(frozen=True)
class Step:
    from_w: int
    on: Position


def ordered(contacts: Position) -> list[str]:
    return sorted(contacts, key=CONTACTS.index)


class Coding:
    def __init__(self, link: RelayLink) -> None:
        """Raises Invalid, naming a field of the link."""
        self.is_fixed = link.coding == RelayLink.FIXED
        for index, step in enumerate(link.steps):
            self._check_step(f"steps[{index}].on", list(step.on))
        steps = [Step(step.from_w, frozenset(step.on)) for step in link.steps]
        self.steps = sorted(steps, key=lambda step: step.from_w)
        self.contacts: Position = frozenset().union(*(step.on for step in steps))
        if len(steps) < 2:
            raise Invalid("steps: needs at least two, for the lowest and the highest power")
        for first, second in itertools.combinations(self.steps, 2):
            if first.from_w == second.from_w:
                raise Invalid(f"steps: two begin at {first.from_w} W")
            if first.on == second.on:
                raise Invalid(
                    f"steps: {first.from_w} W and {second.from_w} W have the same contacts"
                )
        # STB_0322
        if self.is_fixed and len(self.contacts) < 2:
            raise Invalid("coding: FIXED needs two contacts or more; one contact is coded BINARY")

    def step_for(self, power_w: int | None) -> Step:
        """STB_0269, STB_0272. Below the lowest step there is nothing lower to switch to."""
        fitting = [step for step in self.steps if power_w is None or step.from_w <= power_w]
        return fitting[-1] if fitting else self.steps[0]

    def moves(self, now: Position | None, target: Step) -> list[Move]:
        """From a position, None if it is unknown, to a step."""
        if now == target.on:
            return []
        if self.is_fixed:
            # STB_0267, STB_0268: open before closing.
            opening = (self.contacts if now is None else now) - target.on
            return [{c: False} for c in ordered(opening)] + [{c: True} for c in target.on]
        path = None if now is None else self._path(now, target)
        if path is None:
            return [{contact: contact in target.on for contact in ordered(self.contacts)}]
        return [
            {contact: contact in after for contact in before ^ after}
            for before, after in itertools.pairwise(path)
        ]

    def refresh(self, step: Step) -> list[Move]:
        return [{contact: contact in step.on} for contact in ordered(self.contacts)]

    def _path(self, start: Position, target: Step) -> list[Position] | None:
        """One contact at a time, through steps that allow no more than the old or the new one.

        Relays that are switched together do not move together, so this is safer where it exists.
        """
        ceiling = max(step.from_w for step in self.steps if step.on in (start, target.on))
        unvisited = {step.on for step in self.steps if step.from_w <= ceiling} - {start}
        paths = deque([[start]])
        while paths:
            path = paths.popleft()
            if path[-1] == target.on:
                return path
            # Only contacts that differ: a detour would wear relays and take time.
            for contact in ordered(path[-1] ^ target.on):
                if (position := path[-1] ^ {contact}) in unvisited:
                    unvisited.remove(position)
                    paths.append([*path, position])
        return None

    def _check_step(self, field: str, on: list[str]) -> None:
        for contact in on:
            if contact not in CONTACTS:
                raise Invalid(f"{field}: {quoted(contact)} must be one of {', '.join(CONTACTS)}")
        if len(set(on)) < len(on):
            raise Invalid(f"{field}: names a contact twice")
        # STB_0267
        if self.is_fixed and len(on) > 1:
            raise Invalid(f"{field}: FIXED coding has one contact on at a time")
