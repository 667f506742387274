"""The hub, with a link whose every word the test dictates."""

import asyncio
import subprocess
import sys
import types

import pytest

from audit.schema.record_pb2 import DEVICE_RESULT, DRIVEN_ONLY
from han.links.link import Outcome, Result
from profiles.schema.profile_pb2 import CONSUMPTION
from smgw.links.kind import Kind
from tests.support.gateway import ThreadGateway, ok
from tests.support.waiting import wait_for

LINKED = {"link": {"eebus": {"ski": "ab" * 20}}, "confirm_within_s": 10}
ANSWERS = "LIMIT_ACCEPTED,LIMIT_REFUSED,CONFIRMATION_OVERDUE"


class Puppet:
    def __init__(self, host, story):
        self.host, self.story, self.orders = host, story, []

    def drive(self, order):
        if order.direction == CONSUMPTION:
            self.orders.append(order)

    def describe(self):
        return {"mood": "fine"}

    async def run(self):
        self.story.append(("started", [order.power_w for order in self.orders]))
        self.failure = asyncio.get_running_loop().create_future()
        try:
            await self.failure
        finally:
            await asyncio.sleep(0.01)
            self.story.append("ended")


class Rig(ThreadGateway):
    link = None

    def answer(self, order=-1, accepted=True, basis=DEVICE_RESULT, reason=""):
        order = self.link.orders[order]
        fields = {"basis": basis, "sent_w": order.power_w if basis else None, "reason": reason}
        self.call(lambda _: self.link.host.answered(order, accepted=accepted, **fields))

    def probe(self, profile_id):
        probe = {"cls_id": "wallbox", "use_case": "PROBE"}
        ok(self.wan.put(f"/v1/profiles/{profile_id}", json=probe))

    def said(self):
        return [(r["event"], r.get("profile_id"), r.get("power_w")) for r in self.log(ANSWERS)]

    def standing(self, profile_id="p"):
        """Its state, and what a verdict would say: delivered, confirmed."""
        progress = self.call(lambda core: core.revisions.latest(profile_id)).progress
        state = ok(self.wan.get(f"/v1/profiles/{profile_id}"))["state"]
        return state, progress.delivered_at is not None, progress.accepted is True


PENDING, CONFIRMED = ("PENDING", False, False), ("CONFIRMED", True, True)


@pytest.fixture
def rig(tmp_path, monkeypatch):
    rig = Rig(tmp_path)
    rig.story = []

    class Links(Kind):
        def check(self, cls_id, device, others):
            pass

        def create(self, cls_id, device, host):
            rig.link = Puppet(host, rig.story)
            return rig.link

    monkeypatch.setitem(sys.modules, "smgw.links.eebus", types.SimpleNamespace(Links=Links))
    with rig:
        ok(rig.wan.put("/v1/devices/wallbox", json=LINKED))
        yield rig


def test_an_answer_is_recorded_once_with_its_order_until_the_device_was_away(rig):
    rig.order("p", 0, transaction_id="t-1")
    assert rig.standing() == PENDING
    for _ in range(3):
        rig.answer()
    rig.advance(11)
    (record,) = rig.log(ANSWERS)
    expected = {"event": "LIMIT_ACCEPTED", "power_w": 0, "basis": "DEVICE_RESULT", "revision": 1}
    assert record.items() >= (expected | {"transaction_id": "t-1", "limited": True}).items()
    assert rig.standing() == CONFIRMED
    rig.call(lambda _: [rig.link.host.lost("gone"), rig.link.host.lost("gone")])
    rig.call(lambda _: rig.link.host.alive())
    rig.answer()
    events = [record["event"] for record in rig.log(after=record["number"])]
    assert events == ["DEVICE_UNREACHABLE", "DEVICE_REACHABLE", "LIMIT_ACCEPTED"]
    shown = ok(rig.wan.get("/v1/devices/wallbox"))
    assert (shown["reachable"], shown["paired"], shown["link_state"]) == (1, 1, {"mood": "fine"})


@pytest.mark.parametrize(
    ("answer", "standing"),
    [
        ({"basis": DRIVEN_ONLY}, PENDING),
        ({"accepted": False}, ("REFUSED", True, False)),
        ({"accepted": False, "basis": DRIVEN_ONLY}, ("REFUSED", False, False)),
        ({"accepted": False, "basis": None}, ("REFUSED", False, False)),
    ],
)
def test_a_profile_stands_only_as_well_as_its_answer_is_founded(rig, answer, standing):
    rig.order("p", end=100)
    rig.answer(**answer)
    rig.advance(100)
    if answer.get("basis", True):
        rig.answer()
    rig.advance(11)
    # Nor does the release, accepted at the end, make up for it.
    assert rig.standing() == standing
    assert not rig.log("CONFIRMATION_OVERDUE")


def test_silence_is_overdue_once_and_a_late_answer_still_counts(rig):
    rig.order("p")
    rig.advance(9)
    assert rig.said() == []
    rig.advance(1)
    rig.call(lambda _: rig.link.host.unanswered(rig.link.orders[-1], "its own deadline"))
    rig.answer()
    assert rig.said() == [("CONFIRMATION_OVERDUE", "p", 4200), ("LIMIT_ACCEPTED", "p", 4200)]
    assert rig.standing() == CONFIRMED


def test_each_value_of_a_curve_needs_its_own_answer(rig):
    rig.order("p", [(0, 5000), (60, 3000), (65, 1000), (120, None)], use_case="POWER_CURVE")
    rig.answer()
    rig.advance(60)
    assert rig.standing() == PENDING
    rig.advance(5)
    rig.answer(order=-2)
    assert rig.standing() == PENDING
    rig.advance(10)
    rig.advance(45)
    rig.answer()
    assert rig.said() == [
        ("LIMIT_ACCEPTED", "p", 5000),
        ("LIMIT_ACCEPTED", "p", 3000),
        ("CONFIRMATION_OVERDUE", "p", 1000),
        ("LIMIT_ACCEPTED", "p", None),
    ]


def test_a_value_that_was_overtaken_is_not_overdue(rig):
    rig.order("p", 5000)
    rig.order("q", 3000)
    rig.answer()
    rig.advance(11)
    assert rig.said() == [("LIMIT_ACCEPTED", "q", 3000)]
    assert (rig.standing("p"), rig.standing("q")) == (PENDING, CONFIRMED)


def test_a_set_point_is_driven_and_a_profile_for_later_is_not(rig):
    rig.order("later", start=1000, end=2000)
    rig.order("p", 2000, end=500, use_case="SWITCHING_SCHEDULE")
    ok(rig.wan.delete("/v1/profiles/p"))
    orders = [(order.power_w, order.profile_id, order.revision) for order in rig.link.orders]
    assert orders == [(None, None, None), (2000, "p", 1), (None, "p", 2)]


def test_a_device_that_forgot_is_unconfirmed_until_it_answers_again(rig):
    rig.order("p")
    rig.answer()
    rig.call(lambda _: rig.link.host.forgot("it restarted"))
    assert rig.standing() == PENDING
    rig.advance(10)
    rig.answer()
    assert [said[0][:8] for said in rig.said()] == ["LIMIT_AC", "CONFIRMA", "LIMIT_AC"]
    assert [record["reason"] for record in rig.log("LINK_FAULT")] == ["it restarted"]


def test_a_device_that_keeps_changing_its_mind_cannot_fill_the_log(rig):
    rig.order("p")
    for turn in range(40):
        rig.answer(accepted=turn % 2 == 1)
        rig.call(lambda _: rig.link.host.fault("noise"))
    assert (len(rig.said()), len(rig.log("LINK_FAULT"))) == (10, 1)
    assert rig.standing() == CONFIRMED


def test_after_a_restart_the_link_starts_with_the_limit_and_never_with_a_release(rig):
    rig.order("p")
    rig.answer()
    rig.restart()
    wait_for(lambda: len(rig.story) == 3)
    assert rig.story[1:] == ["ended", ("started", [4200])]
    assert rig.standing() == CONFIRMED


def test_a_link_is_replaced_only_if_it_changes_and_only_once_it_has_ended(rig):
    rig.order("p")
    rig.answer()
    first = rig.link
    ok(rig.wan.put("/v1/devices/wallbox", json=LINKED | {"confirm_within_s": 99}))
    assert rig.link is first
    ok(rig.wan.put("/v1/devices/wallbox", json=LINKED | {"rated_power_w": 11000}))
    wait_for(lambda: len(rig.story) == 3)
    assert rig.story[1:] == ["ended", ("started", [4200])]
    rig.call(lambda _: first.host.answered(first.orders[-1], accepted=False, basis=1, sent_w=1))
    assert rig.standing() == PENDING
    ok(rig.wan.delete("/v1/devices/wallbox"))
    wait_for(lambda: len(rig.story) == 4)
    rig.advance(100)
    assert len(rig.said()) == 1


def test_a_link_that_fails_is_started_again(rig, monkeypatch):
    monkeypatch.setattr("smgw.links.hub._RESTART_AFTER_S", 0)
    wait_for(lambda: rig.story)
    rig.call(lambda _: rig.link.failure.set_exception(KeyError()))
    wait_for(lambda: len(rig.story) == 3)
    assert "started again" in rig.log("LINK_FAULT")[0]["reason"]


def test_what_a_link_cannot_do_is_refused(rig):
    rig.add_device("native")
    rig.order("for-a-plant", cls_id="native", plant="a")
    for path, body, status, detail in [
        ("devices/x", {"link": {}}, 422, "link: needs one of"),
        ("devices/x", LINKED | {"plants": {"a": {}}}, 422, "plants:"),
        ("devices/native", LINKED, 409, "link: profile for-a-plant"),
        ("profiles/p", rig.profile(plant="a"), 422, "plant:"),
    ]:
        response = rig.wan.put(f"/v1/{path}", json=body)
        assert (response.status_code, response.json()["detail"][: len(detail)]) == (status, detail)
    for cls_id, status in (("wallbox", 409), ("nobody", 404)):
        response = rig.wan.post(f"/v1/devices/{cls_id}/commands", json={"command": "x"})
        assert response.status_code == status


@pytest.fixture
def questions(monkeypatch):
    asked = []
    monkeypatch.setattr(Puppet, "probe", lambda _, report: asked.append(report), raising=False)
    return asked


def test_a_probe_is_answered_only_by_a_question_asked_after_it(rig, questions):
    def answer():
        rig.call(lambda _: questions[-1](Outcome(Result.ACCEPTED, DEVICE_RESULT)))
        return [record["profile_id"] for record in rig.log("PROFILE_CONFIRMED")]

    for profile_id in ("a", "b", "c", "withdrawn"):
        rig.probe(profile_id)
    ok(rig.wan.delete("/v1/profiles/withdrawn"))
    assert (len(questions), answer(), answer(), len(questions)) == (1, ["a"], list("abc"), 2)
    rig.advance(11)
    assert (rig.said(), len(rig.link.orders), rig.standing("c")) == ([], 1, CONFIRMED)


def test_a_probe_outlasts_a_restart_and_is_overdue_once(rig, questions):
    rig.probe("p")
    rig.restart()
    rig.advance(11)
    rig.call(lambda _: questions[1](Outcome(Result.ACCEPTED, DEVICE_RESULT)))
    rig.restart()
    rig.advance(11)
    assert rig.said() == [("CONFIRMATION_OVERDUE", "p", None)]
    assert (len(questions), rig.standing()) == (2, PENDING)


def test_a_gateway_without_links_loads_none_of_their_code():
    code = "import sys, smgw.features.links; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "smgw.links.hub" in loaded
    assert not [name for name in ("iec101", "links.eebus", "pymodbus", "gpiod") if name in loaded]
