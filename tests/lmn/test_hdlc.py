import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lmn.faults import Damage, MeterFault
from lmn.hdlc.bus import BusMaster
from lmn.hdlc.frame import Frame, FrameReader, Kind
from lmn.hdlc.member import ANSWER_WITHIN_S, Ask, Connect, Sleep
from lmn.hdlc.primary import Primary, State
from lmn.hdlc.roll_call import announcement
from tests.support.lmn_bus import SimulatedBus
from tests.support.meters import METER_ID, SERVER_ID, in_pieces

addresses, numbers = st.integers(0, 127), st.integers(0, 7)
frames = st.builds(
    Frame, addresses, addresses, addresses, st.just(Kind.INFORMATION), numbers, numbers,
    st.binary(max_size=60), st.booleans(),
)  # fmt: skip
noise = st.lists(st.binary(max_size=5) | st.sampled_from([b"\x7e", b"\x7e\xa0"])).map(b"".join)


def read(pieces):
    reader = FrameReader()
    return [found for piece in pieces for found in reader.feed(piece)] + reader.flush()


def x25(data):
    """Bit by bit, from the definition."""
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8408 if crc & 1 else 0)
    return (crc ^ 0xFFFF).to_bytes(2, "little")


def test_a_frame_byte_by_byte():
    assert x25(b"123456789") == b"\x6e\x90"
    header = bytes.fromhex("a80d 0a05 0205 b6")
    body = header + x25(header) + b"hi"
    frame = Frame(5, 1, 2, Kind.INFORMATION, 3, 5, b"hi", more_follows=True)
    assert frame.encode() == b"\x7e" + body + x25(body) + b"\x7e"


@given(st.lists(frames, max_size=4), st.booleans(), st.data())
def test_frames_survive_any_pieces_and_may_share_a_flag(sent, share, data):
    encoded = [frame.encode()[1 if share and n else 0 :] for n, frame in enumerate(sent)]
    assert read(data.draw(in_pieces(b"".join(encoded)))) == sent


@given(noise, frames, frames, st.integers(0, 8), st.data())
def test_noise_and_a_cut_frame_lose_no_other(junk, cut, sound, missing, data):
    line = junk + cut.encode()[: -2 - missing] + sound.encode()
    assert read(data.draw(in_pieces(line)))[-1] == sound


def test_every_flipped_bit_is_one_damage():
    frame = Frame(1, 2, 2, Kind.INFORMATION, info=b"reading")
    encoded = frame.encode()
    for bit in range(8 * len(encoded)):
        damaged = (int.from_bytes(encoded) ^ 1 << bit).to_bytes(len(encoded))
        damage, after = read([damaged, encoded])
        assert isinstance(damage, Damage)
        assert after == frame


def response(kind, number=0, expected=0, info=b"", more=False):
    return Frame(1, 2, 2, kind, number, expected, info, more)


@pytest.fixture
def link():
    link = Primary(2)
    link.connect(2)
    assert link.receive(response(Kind.UNNUMBERED_ACKNOWLEDGE))
    return link


def test_a_long_exchange_walks_through_the_states(link):
    link.ask(bytes(1500))
    steps = [
        ((0, 0, 1024, True), response(Kind.RECEIVE_READY, 0, 1), State.SENDING),
        ((1, 0, 476, False), response(Kind.RECEIVE_NOT_READY, 0, 2), State.POLLING),
        ((0, 0, 0, False), response(Kind.INFORMATION, 0, 2, b"ab", True), State.RECEIVING),
        ((0, 1, 0, False), response(Kind.INFORMATION, 1, 2, b"c"), State.IDLE),
    ]
    for wanted, answer, state in steps:
        command = link.command()
        assert (command.number, command.expected, len(command.info), command.more_follows) == wanted
        assert link.receive(answer)
        assert link.state is state
        assert not link.receive(answer) or state is State.POLLING
    assert link.answer == b"abc"


def test_a_command_is_repeated_unchanged_and_then_given_up(link):
    link.ask(b"question")
    first = link.command()
    for _ in range(7):
        link.time_out()
        assert link.command() == first
    with pytest.raises(MeterFault, match="stopped answering"):
        link.time_out()
    assert link.state is State.DISCONNECTED


def test_a_meter_that_has_lost_the_connection_says_so(link):
    link.ask(b"question")
    with pytest.raises(MeterFault, match="dropped its connection"):
        link.receive(response(Kind.DISCONNECTED_MODE))


def test_an_endless_message_is_cut_short(link):
    link.ask(b"")
    with pytest.raises(MeterFault, match="beyond 16384 bytes"):
        for number in range(17):
            link.receive(response(Kind.INFORMATION, number % 8, 0, bytes(1024), True))


def test_a_meter_that_is_never_ready_is_given_up():
    now, causes = 0.0, []

    def conversation():
        yield Connect(2)
        try:
            yield Ask(b"question")
        except MeterFault as fault:
            causes.append(str(fault))
        yield Sleep(3600)

    master = BusMaster(causes.append, lambda: now)
    master.add(METER_ID, conversation(), causes.append)
    answers = {
        Kind.UNNUMBERED_INFORMATION: announcement(SERVER_ID),
        Kind.SET_NORMAL_RESPONSE_MODE: response(Kind.UNNUMBERED_ACKNOWLEDGE),
    }
    heard = b""
    while now < ANSWER_WITHIN_S + 1:
        # The adapter echoes what is sent.
        command = master.step(heard)
        heard = command + b"".join(
            answers.get(frame.kind, response(Kind.RECEIVE_READY, 0, 1)).encode()
            for frame in read([command])
        )
        now = now if heard else master.deadline
    assert causes == ["the meter gives no answer within 20 s"]


odd_frames = st.builds(
    Frame, st.sampled_from([1, 2, 127]), st.sampled_from([1, 2]), st.integers(1, 3),
    st.sampled_from(Kind), numbers, numbers, st.binary(max_size=64), st.booleans(),
).map(Frame.encode)  # fmt: skip


@settings(max_examples=40)
@given(st.lists(st.just(b"") | noise | odd_frames, max_size=16))
def test_both_ends_recover_from_arbitrary_bytes_and_frames(intrusions):
    bus = SimulatedBus()
    _, heard = bus.add(METER_ID)
    pending = iter(intrusions)
    bus.to_meters = bus.to_gateway = lambda data: next(pending, b"") + data
    while not heard.signed and bus.now < 1060:
        bus.run(0.5)
    assert heard.signed
