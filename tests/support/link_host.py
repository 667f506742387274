"""Stands in for the gateway, and keeps all that a link tells it."""

from typing import NamedTuple

from profiles.times import parse_time

NOW = parse_time("2027-01-11T06:30:00.250Z")


class Answer(NamedTuple):
    asked_w: int | None
    accepted: bool
    basis: int | None
    sent_w: int | None
    reason: str = ""


class Host:
    def __init__(self):
        self.answers, self.silences, self.faults, self.forgotten = [], [], [], []
        self.reachable = self.lost_because = None

    def now(self):
        return NOW

    def answered(self, order, *, accepted, basis, sent_w, reason=""):
        self.answers.append(Answer(order.power_w, accepted, basis, sent_w, reason))

    def unanswered(self, order, reason):
        self.silences.append((order.power_w, reason))

    def alive(self):
        self.reachable = True

    def lost(self, cause):
        self.reachable, self.lost_because = False, cause

    def forgot(self, cause):
        self.forgotten.append(cause)

    def fault(self, cause):
        self.faults.append(cause)
