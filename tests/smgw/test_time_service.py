import socket
import ssl
import subprocess
from contextlib import suppress

import pytest

from profiles.times import parse_time
from smgw import kernel_clock
from tests.support.gateway import ThreadGateway, ok
from tests.support.ntp import REQUEST
from tests.support.tls import stdlib_client
from tests.support.waiting import PATIENCE_S


@pytest.fixture
def kernel(monkeypatch):
    state = {"max_error": None}
    monkeypatch.setattr(kernel_clock, "max_error", lambda: state["max_error"])
    return state


@pytest.fixture
def gateway(tmp_path, kernel):
    with ThreadGateway(tmp_path) as running:
        running.add_device()
        yield running


def ask(gateway, who="wallbox"):
    context = stdlib_client(gateway.tls_pem, who and gateway.party(who))
    tcp = socket.create_connection(("127.0.0.1", gateway.han_port), PATIENCE_S)
    with context.wrap_socket(tcp, server_hostname="127.0.0.1") as tls:
        tls.sendall(REQUEST)
        with suppress(ssl.SSLError):
            return tls.recv(48)


def claims(gateway):
    """Whether the time is called legal. Every way of asking must agree."""
    by_https = ok(gateway.https("wallbox").get("/v1/time"))["legal_time"]
    assert ok(gateway.wan.get("/v1/status"))["clock"]["legal_time"] is by_https
    assert ask(gateway)[0] >> 6 == (0 if by_https else 3)
    return by_https


def compare(gateway, gwa_ahead_s):
    return ok(gateway.wan.post("/v1/time", json={"time": gateway.at(gwa_ahead_s)}))


def test_openssl_gets_the_time_on_the_https_port(gateway):
    own = gateway.party("wallbox")
    command = ["openssl", "s_client", "-quiet", "-connect", f"127.0.0.1:{gateway.han_port}"]
    command += ["-cert", own.certificate, "-key", own.key, "-CAfile", gateway.tls_pem]
    # The second packet is no request, and ends the connection.
    stdin = REQUEST + bytes(48)
    answer = subprocess.run(command, input=stdin, capture_output=True, timeout=PATIENCE_S).stdout
    assert len(answer) == 48 and answer[24:32] == b"a nonce!"
    assert int.from_bytes(answer[40:44]) == (gateway.now() + 2_208_988_800) % 2**32


def test_consumers_get_it_too_but_strangers_do_not(gateway):
    gateway.add_user("anna")
    assert len(ask(gateway, "anna")) == 48
    assert not ask(gateway, "stranger") and not ask(gateway, None)
    assert len(gateway.wait_for("ACCESS_DENIED", 2)) == 2


def test_the_kernel_can_vouch_for_the_clock(gateway, kernel):
    assert not claims(gateway)
    kernel["max_error"] = 20_000
    assert claims(gateway)
    assert ok(gateway.wan.get("/v1/status"))["clock"]["synchronised"] is True
    gateway.advance(0, step=-3600)
    assert not claims(gateway)


def test_the_gwa_can_vouch_for_it_for_a_while(gateway):
    clock = compare(gateway, 1)
    assert (clock["gwa_offset_ms"], clock["synchronised"]) == (-1000, False)
    assert claims(gateway)
    gateway.advance(2 * 86_400)
    assert not claims(gateway)


def test_the_gwa_overrules_the_kernel_but_never_sets_the_clock(gateway, kernel):
    kernel["max_error"] = 20_000
    assert parse_time(compare(gateway, 90)["time"]) == parse_time(gateway.at())
    assert not claims(gateway)
    warning = "the clock is 90.0 s behind the GWA's"
    assert warning in ok(gateway.wan.get("/v1/status"))["warnings"]
    [record] = gateway.log("CLOCK_OFFSET")
    assert (record["offset_ms"], record["reason"]) == (-90_000, warning)
    gateway.advance(0, step=90)
    assert claims(gateway)


def test_only_news_and_one_comparison_a_day_are_recorded(gateway):
    for gwa_ahead_s in 0, 0.4, 0.8, 1.2, 1.2:
        compare(gateway, gwa_ahead_s)
    gateway.advance(86_400)
    compare(gateway, 1.2)
    assert [each["offset_ms"] for each in gateway.log("CLOCK_OFFSET")] == [0, -1200, -1200]
    assert (
        "time: needs an offset"
        in gateway.wan.post("/v1/time", json={"time": "2027-01-11T06:30:00"}).json()["detail"]
    )


def test_the_kernel_is_read_with_the_c_librarys_layout():
    timex = kernel_clock._Timex()
    assert kernel_clock._libc.adjtimex(kernel_clock.ctypes.byref(timex)) >= 0
    # After `status` come constant, precision and tolerance, which Linux fixes at 500 ppm.
    longs = memoryview(timex).cast("B").cast("l")
    assert longs[kernel_clock._Timex.status.offset // longs.itemsize + 3] == 500 << 16
