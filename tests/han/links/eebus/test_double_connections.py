"""Both sides dial at once."""

from collections import deque

import pytest

from han.links.eebus.ship.connection import State
from han.links.eebus.ship.identity import NodeInfo
from han.links.eebus.ship.peer import MOST_CONNECTIONS, Peer
from tests.support.eebus import Clock, Recorder

SMALL, LARGE = b"\1" * 20, b"\2" * 20


class Side:
    def __init__(self, ski, other_ski, clock):
        self.peer = Peer(NodeInfo(ski), other_ski, self, clock)
        self.applications = {}
        self.causes = []

    def application(self, connection):
        return self.applications.setdefault(connection, Recorder())

    def disconnected(self, cause, *, fault):
        self.causes.append((cause, fault))

    def leads(self, connection):
        return len(self.applications[connection].of("lead"))


class Pipe(deque):
    send = deque.append

    def close(self):
        self.append(None)


class Network:
    def __init__(self):
        self.clock = Clock()
        self.small, self.large = Side(SMALL, LARGE, self.clock), Side(LARGE, SMALL, self.clock)
        self._routes = []

    def dial(self, caller, callee):
        there, back = Pipe(), Pipe()
        ends = caller.peer.connect(there, client=True), callee.peer.connect(back, client=False)
        self._routes += [(there, ends[1]), (back, ends[0])]
        return dict(zip((caller, callee), ends, strict=True))

    def settle(self):
        while busy := [route for route in self._routes if route[0]]:
            for pipe, end in busy:
                frame = pipe.popleft()
                end.drop("broke") if frame is None else end.receive(frame)


@pytest.mark.parametrize("at_once", [True, False])
@pytest.mark.parametrize("small_first", [True, False])
def test_the_newest_survives_on_both_sides_and_begins_anew(small_first, at_once):
    net = Network()
    first, second = (net.small, net.large) if small_first else (net.large, net.small)
    net.dial(first, second)
    if not at_once:
        net.settle()
    newest = net.dial(second, first)
    net.clock.advance(10, net.settle)
    for side in net.small, net.large:
        assert side.peer.connections == [side.peer.leader] == [newest[side]]
        assert side.leads(newest[side]) == 1
        assert not any(fault for _, fault in side.causes)


def test_the_smaller_side_leaves_the_choice_to_the_larger_for_three_seconds():
    net = Network()
    old = net.dial(net.small, net.large)[net.small]
    net.settle()
    # The device has restarted, and knows nothing of its old connection.
    new = net.dial(Side(LARGE, SMALL, net.clock), net.small)[net.small]
    net.clock.advance(2.9, net.settle)
    assert (net.small.peer.leader, new.state, net.small.leads(new)) == (old, State.DATA, 0)
    net.clock.advance(0.2, net.settle)
    assert net.small.peer.connections == [net.small.peer.leader] == [new]
    assert net.small.applications[old].of("close")


def test_a_peer_that_drops_the_newer_connection_as_older_ship_go_does_leaves_the_older():
    net = Network()
    ours = net.dial(net.large, net.small)[net.large]
    net.settle()
    theirs = net.large.peer.connect(Pipe(), client=False)
    theirs.drop("the peer closed the WebSocket (1000 double connection)")
    assert net.large.peer.connections == [ours]
    # It may have forgotten our bindings along with the other connection.
    assert net.large.leads(ours) == 2


def test_stalled_handshakes_neither_pile_up_nor_push_out_the_live_connection():
    net = Network()
    live = net.dial(net.large, net.small)[net.large]
    net.settle()
    for _ in range(20):
        net.large.peer.connect(Pipe(), client=False)
    assert len(net.large.peer.connections) == MOST_CONNECTIONS
    assert net.large.peer.leader is live
