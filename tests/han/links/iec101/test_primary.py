import random

import pytest

from audit.schema.record_pb2 import ECHO
from han.links.iec101 import ft12
from han.links.iec101.asdu import Type
from han.links.iec101.ft12 import Response
from han.links.iec101.point_list import LIMIT
from tests.support.iec101_bench import Bench, plant, running
from tests.support.link_host import Answer

SIXTY = Answer(600_000, True, ECHO, 600_000)


def is_set_point(frame):
    return frame[0] == 0x68 and frame[6] == Type.SET_POINT


def test_start_up_and_the_frame_count_bit():
    bench = Bench(plant())
    bench.run(2)
    assert [frame.hex(" ") for frame in bench.frames[:2]] == ["10 49 01 4a 16", "10 40 01 41 16"]
    controls = [frame[1] if frame[0] == 0x10 else frame[4] for frame in bench.frames[2:]]
    assert [c & 0xF0 for c in controls] == [(0x70, 0x50)[i % 2] for i in range(len(controls))]
    assert {control & 0x0F for control in controls} == {3, 10, 11}
    assert controls[-1] & 0x0F == 11
    kinds = [asdu.type for asdu in bench.peers[0].received]
    assert kinds == [Type.SET_POINT, Type.INTERROGATION, Type.CLOCK_SYNC]
    assert bench.peers[0].host.forgotten == []


@pytest.mark.parametrize(
    ("spoil", "faults"),
    [
        (lambda answer: b"", []),
        (lambda answer: answer[:-2] + b"\x00\x16", ["a frame with a bad checksum"]),
        (lambda answer: answer[:3], ["a frame that was cut off"]),
        (lambda answer: b"\x55\xe5", ["noise on the line"]),
        (lambda answer: ft12.encode(0, 9, 1), ["an answer from the link address 9"]),
    ],
)
def test_a_frame_without_a_good_answer_is_repeated_and_acts_once(spoil, faults):
    bench, peer = running()
    bench.once(spoil, when=is_set_point)
    peer.limit(600_000)
    bench.run(10)
    assert bench.frames[0] == bench.frames[1]
    assert peer.commands == [(LIMIT, 60)]
    assert (peer.host.answers, peer.host.faults, peer.host.lost_because) == ([SIXTY], faults, None)


def test_an_adapter_may_hear_its_own_frames():
    bench, peer = running()
    bench.line = lambda request, answer: request + answer
    peer.limit(600_000)
    bench.run(1)
    assert (peer.host.answers, peer.host.faults) == ([SIXTY], [])


def test_a_silent_station_is_lost_and_gets_the_limit_when_it_returns():
    bench, peer = running()
    peer.silent = True
    peer.limit(600_000)
    bench.run(30)
    assert peer.host.reachable is False
    assert (peer.host.answers, [silence[0] for silence in peer.host.silences]) == ([], [600_000])
    peer.silent = False
    peer.restart()
    bench.run(4)
    assert (peer.host.reachable, peer.host.answers) == (True, [SIXTY])


def test_a_busy_station_gets_the_message_again():
    bench, peer = running(by_hand=True)
    bench.once(lambda answer: ft12.encode(Response.BUSY, 1, 1), when=is_set_point)
    peer.limit(600_000)
    bench.run(1)
    assert peer.sent(Type.SET_POINT) == [60, 60]


def test_flow_control_holds_messages_back_but_not_polls():
    bench, peer = running(by_hand=True)
    bench.line = lambda request, answer: ft12.encode(Response.NO_DATA | ft12.DFC, 1, 1)
    bench.run(0.3)
    peer.limit(600_000)
    bench.run(2)
    assert (peer.received, len(bench.frames) > 10) == ([], True)
    bench.line = lambda request, answer: answer
    bench.run(0.3)
    assert peer.sent(Type.SET_POINT) == [60]


def test_a_link_service_that_fails_is_started_again():
    bench, peer = running()
    bench.once(lambda answer: ft12.encode(Response.NOT_WORKING, 1, 1))
    bench.run(4)
    assert "not working" in peer.host.lost_because
    assert (peer.host.reachable, peer.commands) == (True, [(LIMIT, 100)])


def test_a_set_point_is_the_next_frame_however_many_stations_share_the_line():
    bench = Bench(*(plant(link_address=address) for address in range(1, 7)))
    bench.peers[2].silent = True
    bench.run(6)
    assert [peer.host.reachable for peer in bench.peers] == [True, True, False, True, True, True]
    bench.frames.clear()
    bench.peers[4].limit(600_000)
    bench.run(2)
    assert is_set_point(bench.frames[0]) and bench.frames[0][5] == 5
    assert [SIXTY in peer.host.answers for peer in bench.peers] == [0, 0, 0, 0, 1, 0]


@pytest.mark.parametrize("seed", range(12))
def test_on_a_bad_line_only_what_the_plant_did_is_accepted_and_the_last_limit_arrives(seed):
    dice = random.Random(seed)
    bench, peer = running("meissen-ev")

    def bad_line(request, answer):
        for said in peer.host.answers:
            assert not said.accepted or (LIMIT, said.sent_w // 10_000) in peer.commands
        noise = dice.randbytes(dice.randrange(1, 9))
        return dice.choice([answer] * 6 + [b"", noise, noise + answer, answer[:-1]])

    bench.line = bad_line
    for percent in dice.sample(range(100), 15):
        peer.limit(percent * 10_000)
        bench.run(dice.choice([0.01, 0.3, 3]))
        if dice.random() < 0.2:
            peer.restart()
    bench.line = lambda request, answer: answer
    bench.run(10)
    assert peer.commands[-1] == (LIMIT, percent)
    assert peer.host.answers[-1] == Answer(percent * 10_000, True, ECHO, percent * 10_000)
