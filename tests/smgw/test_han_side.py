"""What a stranger can take from the HAN's HTTPS port, which lets every handshake finish."""

import socket
import ssl
from contextlib import suppress

from han.pipelining import MAX_REQUESTS_AHEAD
from tests.support.tls import stdlib_client
from tests.support.waiting import PATIENCE_S

REQUEST = b"GET /v1/time HTTP/1.1\r\nHost: smgw.local\r\n"


def connect(gateway, own=None):
    tcp = socket.create_connection(("127.0.0.1", gateway.han_port), PATIENCE_S)
    return stdlib_client(gateway.tls_pem, own).wrap_socket(tcp, server_hostname="127.0.0.1")


def answers_to(tls, count):
    tls.sendall((REQUEST + b"\r\n") * (count - 1) + REQUEST + b"Connection: close\r\n\r\n")
    with suppress(ssl.SSLError, ConnectionError), tls.makefile("rb") as stream:
        return stream.read().count(b"HTTP/1.1 ")
    return 0


def test_requests_may_be_pipelined_but_not_piled_up(gateway):
    with connect(gateway) as modest, connect(gateway) as greedy:
        assert answers_to(modest, MAX_REQUESTS_AHEAD) == MAX_REQUESTS_AHEAD
        assert answers_to(greedy, MAX_REQUESTS_AHEAD + 1) == 0
