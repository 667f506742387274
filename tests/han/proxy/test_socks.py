import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from han.proxy.socks import SocksEnvelope, SocksError, take_request


@pytest.mark.parametrize(
    ("address", "host"),
    [
        (b"\x01\xc0\x00\x02\x01", "192.0.2.1"),
        (b"\x03\x05maker", "maker"),
        (b"\x04\x20\x01\x0d\xb8" + bytes(11) + b"\x01", "2001:db8::1"),
    ],
)
def test_a_request_is_taken_only_when_it_is_whole(address, host):
    request = b"\x05\x01\x00" + address + b"\x01\xbb"
    assert not any(take_request(bytearray(request[:end])) for end in range(len(request)))
    received = bytearray(request + b"early")
    assert take_request(received) == (host, 443)
    assert received == b"early"


@pytest.mark.parametrize(
    ("start", "code"), [(b"\x05\x02\0\x01", 7), (b"\x05\x03\0\x01", 7), (b"\x05\x01\0\x09", 8)]
)
def test_bind_udp_and_strange_addresses_get_their_reply_code(start, code):
    with pytest.raises(SocksError) as refusal:
        take_request(bytearray(start + bytes(6)))
    assert refusal.value.farewell[:2] == bytes([5, code])


@pytest.mark.parametrize("method", [b"\x06", b"\x86"])
def test_the_offered_tls_method_is_echoed(method):
    assert SocksEnvelope().unwrap(b"\x05\x02\x00" + method) == (b"\x05" + method, b"")


def test_without_tls_no_method_is_acceptable():
    with pytest.raises(SocksError) as refusal:
        SocksEnvelope().unwrap(b"\x05\x02\x00\x02")
    assert refusal.value.farewell == b"\x05\xff"


@given(st.lists(st.binary(max_size=40), min_size=1), st.integers(1, 50), st.booleans())
def test_records_come_out_however_they_are_framed_and_cut(parts, step, framed):
    parts[0] = b"\x16" + parts[0]
    frames = [b"\x01\x03" + len(part).to_bytes(2) + part if framed else part for part in parts]
    stream, envelope = b"\x05\x01\x06" + b"".join(frames), SocksEnvelope()
    results = [envelope.unwrap(stream[at : at + step]) for at in range(0, len(stream), step)]
    assert b"".join(answer for answer, _ in results) == b"\x05\x06"
    assert b"".join(records for _, records in results) == b"".join(parts)
    assert envelope.wrap(b"abc") == (b"\x01\x03\x00\x03abc" if framed else b"abc")


@given(st.binary(max_size=40))
def test_noise_never_piles_up(noise):
    envelope = SocksEnvelope()
    with contextlib.suppress(SocksError):
        envelope.unwrap(b"\x05\x01\x06\x01" + noise)
        assert len(envelope._received) < 4
