"""What a stranger can take from the HAN's HTTPS port, which lets every handshake finish."""

import socket
import ssl
from contextlib import ExitStack, suppress

from han.pipelining import MAX_REQUESTS_AHEAD
from smgw.tls.listener import MAX_ANONYMOUS
from tests.support.tls import stdlib_client
from tests.support.waiting import PATIENCE_S

REQUEST = b"GET /v1/time HTTP/1.1\r\nHost: smgw.local\r\n"


def connect(gateway, context=None):
    context = context or stdlib_client(gateway.tls_pem)
    tcp = socket.create_connection(("127.0.0.1", gateway.han_port), PATIENCE_S)
    return context.wrap_socket(tcp, server_hostname="127.0.0.1")


def answers_to(tls, count):
    with suppress(ssl.SSLError, ConnectionError), tls.makefile("rb") as stream:
        tls.sendall((REQUEST + b"\r\n") * (count - 1) + REQUEST + b"Connection: close\r\n\r\n")
        return stream.read().count(b"HTTP/1.1 ")
    return 0


def test_requests_may_be_pipelined_but_not_piled_up(gateway):
    with connect(gateway) as modest, connect(gateway) as greedy:
        assert answers_to(modest, MAX_REQUESTS_AHEAD) == MAX_REQUESTS_AHEAD
        assert answers_to(greedy, MAX_REQUESTS_AHEAD + 1) == 0


def test_strangers_with_certificates_push_out_only_each_other(gateway):
    gateway.add_device()
    own, foreign = (stdlib_client(gateway.tls_pem, gateway.party(n)) for n in ("wallbox", "other"))
    with ExitStack() as stack:
        contexts = [own] + [foreign] * (MAX_ANONYMOUS + 1)
        device, first, *_, last = [stack.enter_context(connect(gateway, c)) for c in contexts]
        assert [answers_to(each, 1) for each in (last, first, device)] == [1, 0, 1]
