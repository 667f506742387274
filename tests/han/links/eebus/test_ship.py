"""The SHIP handshake, frame by frame."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from han.links.eebus.ship.connection import ShipConnection, State
from han.links.eebus.ship.encoding import LARGEST_FRAME, from_wire, to_wire
from han.links.eebus.ship.identity import NodeInfo
from tests.support.eebus import (
    ABORTED,
    ACCESS,
    ANNOUNCE,
    ASK,
    CLOSE,
    CONFIRM,
    DATA,
    FROM_CLIENT,
    FROM_SERVER,
    HELLO,
    INIT,
    PENDING,
    PIN,
    PROLONG,
    SELECT,
    Clock,
    Recorder,
)


class Side:
    def __init__(self, *frames, client=True):
        self.clock, self.events = Clock(), Recorder()
        self.connection = ShipConnection("pump", self.events, self.clock, client=client)
        self.connection.start()
        self.hear(*frames)

    def hear(self, *frames):
        for frame in frames:
            self.connection.receive(frame)

    @property
    def said(self):
        return [frame for (frame,) in self.events.of("transmit")]

    @property
    def fault(self):
        [(cause, fault)] = self.events.of("closed")
        assert fault
        return cause


@pytest.mark.parametrize("client", [True, False])
def test_the_whole_handshake_in_either_role(client):
    side = Side(*(FROM_SERVER if client else FROM_CLIENT), client=client)
    assert side.said == (FROM_CLIENT if client else FROM_SERVER)
    assert side.events.of("established") == [()]
    assert side.connection.peer_id == "pump"
    side.clock.advance(3600)
    assert side.connection.state is State.DATA


def test_access_methods_come_in_any_order_and_data_may_overtake_them():
    assert Side(INIT, HELLO, SELECT, PIN, ACCESS, ASK).said[-1] == ACCESS
    early = Side(INIT, HELLO, SELECT, PIN, DATA, ACCESS)
    assert [call[0] for call in early.events.calls[-2:]] == ["established", "received"]
    assert early.events.of("received") == [({"datagram": {"a": 1}},)]


@pytest.mark.parametrize(
    ("heard", "seconds", "phase"),
    [
        (0, 10, "init"),
        (1, 60, "hello"),
        (2, 10, "protocol proposal"),
        (3, 10, "protocol selection"),
        (4, 10, "PIN state"),
        (6, 10, "access methods"),
    ],
)
def test_each_phase_has_its_timeout(heard, seconds, phase):
    side = Side(*FROM_CLIENT[:heard], client=False)
    side.clock.advance(seconds - 0.1)
    assert not side.events.of("closed")
    side.clock.advance(0.2)
    assert side.fault == f"no answer within {seconds} s in the SHIP phase {phase}"


def test_a_prolongation_is_answered_and_restarts_the_timer():
    side = Side(INIT, PENDING)
    for _ in range(5):
        side.clock.advance(45)
        side.hear(PROLONG)
    assert side.said == [INIT] + [HELLO] * 6
    side.hear(*FROM_SERVER[1:])
    assert side.connection.state is State.DATA


def test_a_peer_that_stays_pending_is_told_that_we_give_up():
    side = Side(INIT, PENDING)
    side.clock.advance(61)
    assert side.said[-1] == ABORTED
    assert "did not trust our SKI" in side.fault


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([b"\0\1"], "not SHIP's init"),
        ([HELLO], "not SHIP's init"),
        ([INIT, ABORTED], "does not trust our SKI"),
        ([INIT, DATA], "data (type 2) is out of order in the SHIP phase hello"),
        ([INIT, PIN], "connectionPinState (type 1) is out of order"),
        ([INIT, HELLO.replace(b"ready", b"maybe")], "unknown phase 'maybe'"),
        ([INIT, b"\2" + HELLO[1:]], "connectionHello (type 2) is out of order"),
        ([INIT, HELLO, ANNOUNCE], "wrong handshakeType"),
        ([INIT, HELLO, SELECT.replace(b"UTF8", b"UTF16")], "does not speak SHIP 1.0"),
        ([INIT, HELLO, SELECT.replace(b":1}", b":2}")], "does not speak SHIP 1.0"),
        ([INIT, HELLO, b'\1{"messageProtocolHandshakeError":[{"error":3}]}'], "with error 3"),
        ([INIT, HELLO, SELECT, DATA], "out of order in the SHIP phase PIN state"),
        ([INIT, HELLO, SELECT, PIN.replace(b"none", b"required")], "PINs are not supported"),
        ([*FROM_SERVER, HELLO], "out of order in the SHIP phase data exchange"),
        ([*FROM_SERVER, INIT], "unexpected type 00"),
        ([*FROM_SERVER, b""], "unexpected type none"),
        ([*FROM_SERVER, DATA[:-3]], "not JSON"),
        ([*FROM_SERVER, b"\2[1]"], "not an object with one name"),
        ([*FROM_SERVER, b'\2{"data":7}'], "content is not an object"),
        ([*FROM_SERVER, b'\2{"data":[]}'], "no protocolId"),
        ([*FROM_SERVER, b'\2{"data":' + b"[" * 99 + b"]" * 99 + b"}"], "nested too deeply"),
        ([*FROM_SERVER, b'\2{"data":' + b"[" * 99_999], "not JSON"),
        ([*FROM_SERVER, DATA + b" " * LARGEST_FRAME], "larger than 262,144 bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_ends_the_connection_with_its_cause(frames, cause):
    side = Side(*frames, DATA)
    assert cause in side.fault
    assert not side.events.of("received")


def test_a_failed_protocol_handshake_is_answered_with_its_error():
    side = Side(INIT, HELLO, ANNOUNCE.replace(b"UTF8", b"UTF16"), client=False)
    assert side.said[-1] == b'\1{"messageProtocolHandshakeError":[{"error":3}]}'


def test_a_server_selects_what_it_knows_from_a_larger_offer():
    offer = ANNOUNCE.replace(b":0}", b":3}").replace(b'["JSON', b'["JSON-UTF16","JSON')
    assert Side(INIT, HELLO, offer, client=False).said[-1] == SELECT


def test_what_is_unknown_is_ignored_and_so_is_a_trailing_zero():
    side = Side(INIT, HELLO.replace(b"}]}", b'},{"colour":"red"}]}'), *FROM_SERVER[2:])
    side.hear(b'\1{"commissioningRequest":[]}', DATA.replace(b"ee1.0", b"xy9.9"), DATA + b"\0")
    assert side.events.of("received") == [({"datagram": {"a": 1}},)]


@pytest.mark.parametrize("confirmed", [True, False])
def test_our_close_is_announced_and_waits_briefly(confirmed):
    side = Side(*FROM_SERVER)
    side.connection.close("done")
    side.hear(DATA)
    assert side.said[-1] == CLOSE
    assert not side.events.of("closed")
    side.hear(CONFIRM) if confirmed else side.clock.advance(0.5)
    assert side.events.of("closed") == [("done", False)]


def test_the_peers_close_is_confirmed():
    side = Side(*FROM_SERVER, CLOSE)
    assert side.said[-1] == CONFIRM
    assert side.events.of("closed") == [("the peer closed the connection (unspecific)", False)]


def test_the_wire_encoding():
    plain = {"a": 1, "b": {"c": 2}, "rows": [{"x": 1, "y": 2}, {"x": 3}], "list": [1], "no": {}}
    wire = '[{"a":1},{"b":[{"c":2}]},{"rows":[[{"x":1},{"y":2}],[{"x":3}]]},{"list":[1]},{"no":[]}]'
    assert to_wire(plain) == json.loads(wire)
    assert from_wire(json.loads(wire)) == plain


@given(st.integers(0, 7), st.integers(0, 200), st.binary(max_size=3))
def test_no_damaged_frame_raises(heard, place, damage):
    frame = [*FROM_CLIENT, DATA][heard]
    place %= len(frame)
    side = Side(*FROM_CLIENT[:heard], frame[:place] + damage + frame[place + 1 :], client=False)
    side.clock.advance(61)
    assert side.connection.state in (State.DATA, State.CLOSED)


def test_the_qr_code_and_the_txt_record_name_the_same_node():
    node = NodeInfo(bytes(range(20)))
    assert node.qr_text == (
        "SHIP;SKI:000102030405060708090a0b0c0d0e0f10111213;ID:smgw-Gateway-000102030405;"
        "BRAND:smgw;TYPE:FNN Steuerbox;MODEL:Gateway;SERIAL:000102030405;CAT:1;ENDSHIP;"
    )
    assert {"txtvers": "1", "path": "/ship/", "register": "false"}.items() < node.txt_record.items()
