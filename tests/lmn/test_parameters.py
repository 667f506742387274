"""SML requests, put to the emulated meter's objects without the layers below."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from smllib import SmlStreamReader

from lmn.emulator.metrology import Metrology
from lmn.emulator.parameters import MeterParameters, Variant
from lmn.emulator.services import Credentials
from lmn.emulator.signer import Signer
from lmn.emulator.sml_server import answer_file
from lmn.sml.attention import Attention, Code
from lmn.sml.codec import SmlError, boolean, octets, unsigned
from lmn.sml.parameters import VALUE, Answers, Request, read_answers, write_requests
from lmn.sml.transport import Deframer
from lmn.wired import objects
from lmn.wired.objects import Class, data
from lmn.wired.registers import read_value
from lmn.wired.seconds import SecondsIndex
from lmn.wired.signing import Signing
from tests.support.meters import SERVER_ID

IMPORT = objects.STANDARD[0]
ORDER = objects.name(IMPORT[:6], Class.DATA)
SIGNED = objects.name(IMPORT[:6], Class.SIGNED_REGISTER)
MAGNET_SENSOR = data("01005e310104")


def payload_of(file):
    (frame,) = Deframer().feed(file)
    return frame.payload


@pytest.fixture
def meter():
    signer = Signer(SERVER_ID, b"seed", 10, lambda: 0)
    parameters = MeterParameters(SERVER_ID, Variant.STANDARD, Metrology(lambda: 5), signer)
    parameters.measure()
    return parameters


def response_to(parameters, requests, addressee=SERVER_ID):
    request = payload_of(write_requests(addressee, b"file", requests))
    return answer_file(request, SERVER_ID, 77, parameters)


def ask(parameters, *requests):
    payload = payload_of(response_to(parameters, requests))
    results = read_answers(payload, SERVER_ID, b"file", requests).results.values()
    return [str(each) if isinstance(each, Attention) else each[VALUE] for each in results]


def test_a_parameter_is_set_and_read_back(meter):
    assert ask(meter, Request(MAGNET_SENSOR)) == [False]
    done, value = ask(meter, Request(MAGNET_SENSOR, boolean(True)), Request(MAGNET_SENSOR))
    assert (done, value) == ("done (attention 8181C7C7FD00)", True)


@pytest.mark.parametrize(
    ("request_", "answer"),
    [
        (Request(objects.GRID[0]), "request not carried out (attention 8181C7C7FE0A)"),
        (Request(IMPORT[:-1] + b"\1"), "request not carried out (attention 8181C7C7FE0A)"),
        (Request(SIGNED), "request not carried out (attention 8181C7C7FE0A)"),
        (Request(IMPORT, unsigned(0, 8)), "cannot be written (attention 8181C7C7FE05)"),
        (Request(MAGNET_SENSOR, unsigned(7, 1)), "value out of range (attention 8181C7C7FE09)"),
        (Request(ORDER, boolean(False)), "unspecified error (attention 8181C7C7FE00)"),
    ],
)
def test_refusals_are_readable(meter, request_, answer):
    assert ask(meter, request_) == [answer]


def test_a_meter_that_is_signing_takes_no_second_order(meter):
    assert ask(meter, Request(ORDER, boolean(True))) == ["done (attention 8181C7C7FD00)"]
    assert "8181C7C7FE15" in ask(meter, Request(ORDER, boolean(True)))[0]


def test_pairing_reaches_no_register_and_takes_no_rubbish():
    rubbish = Request(objects.METER_KEY_AND_CERTIFICATE, octets(b"\x30\x03abc"))
    register, stored = ask(Credentials(), Request(IMPORT), rubbish)
    assert "not authorised" in register
    assert "FE09" in stored


@pytest.mark.parametrize(
    ("server_id", "file_id", "requests", "cause"),
    [
        (SERVER_ID, b"older", [Request(IMPORT)], "for another request"),
        (b"other", b"file", [Request(IMPORT)], "from another meter"),
        (SERVER_ID, b"file", [Request(objects.STANDARD[1])], "not about what was asked"),
        (SERVER_ID, b"file", [], "do not match"),
    ],
)
def test_an_answer_to_something_else_is_refused(meter, server_id, file_id, requests, cause):
    with pytest.raises(SmlError, match=cause):
        read_answers(
            payload_of(response_to(meter, [Request(IMPORT)])), server_id, file_id, requests
        )


def test_smllib_reads_the_messages_that_it_knows_and_the_encoding_of_the_rest(meter):
    reader = SmlStreamReader()
    reader.add(response_to(meter, []) + write_requests(SERVER_ID, b"file", [Request(IMPORT)]))
    opening, _ = reader.get_frame().parse_frame()
    assert (opening.message_body.ref_time, opening.message_body.req_file_id) == (77, b"file".hex())
    frame = reader.get_frame()
    flat = []
    while frame.next_pos < frame.buf_len:
        flat.append(frame.get_value().value)
    assert [each for each in flat if each in (0x100, 0x500, 0x200)] == [0x100, 0x500, 0x200]
    assert "0100010800ff800200" in flat


attribute = st.sampled_from(
    [None, True, 0, -1, 2**64, [], [-1, 30], [b"x", 1], IMPORT[:6], bytes(64)]
)


@given(st.fixed_dictionaries(dict.fromkeys(range(2, 14), attribute)), st.booleans())
def test_arbitrary_attributes_are_never_a_signed_reading(attributes, four_quadrant):
    names = [IMPORT, *objects.FOUR_QUADRANT * four_quadrant]
    signing = Signing(SERVER_ID, bytes(64), names)
    order, fetch = signing.requests(())
    done = Attention(bytes.fromhex("8181c7c7") + Code.DONE.to_bytes(2))
    assert signing.take(Answers(0, {order: done, fetch: attributes})) == []
    with contextlib.suppress(SmlError):
        assert read_value(IMPORT, attributes).raw == attributes[VALUE]


@given(
    st.lists(st.tuples(st.floats(0.1, 5000), st.floats(0, 3), st.floats(0, 1))),
    st.integers(-25, 25),
)
def test_neither_drift_nor_slow_answers_are_taken_for_a_jump(readings, ppm):
    index, now = SecondsIndex(), 0.0
    for pause, latency, when in readings:
        now += pause
        counted = int(500.3 + (now + when * latency) * (1 + ppm / 1e6))
        assert index.jump_s(counted, now, now + latency) == 0
        now += latency


@pytest.mark.parametrize("jump_s", [-3600, -4, 4, 3600])
def test_a_jump_is_seen_once(jump_s):
    index = SecondsIndex()
    counted = [5000 + now + jump_s * (now >= 3) for now in range(6)]
    jumps = [index.jump_s(seconds, now, now + 0.01) for now, seconds in enumerate(counted)]
    assert jumps == [0, 0, 0, jump_s, 0, 0]
