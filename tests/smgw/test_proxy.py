"""The proxy channel of a running gateway, between programs and libraries that we did not write."""

import random
import socket
import ssl
import subprocess
import threading
from contextlib import ExitStack, suppress

import pytest

from smgw.usecases.proxy_channels import MAX_OPEN, OPENING_PAUSE_S, OPENINGS_AT_ONCE
from tests.support.gateway import ok
from tests.support.tls import party, stdlib_client
from tests.support.waiting import PATIENCE_S, wait_for


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def server(gateway, stack):
    """Makes a party's TLS server, which trusts the gateway."""

    class Server:
        def __init__(self, own):
            self.context = ssl.create_default_context(
                ssl.Purpose.CLIENT_AUTH, cafile=gateway.tls_pem
            )
            self.context.verify_mode = ssl.CERT_REQUIRED
            self.show(own)
            self.socket = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            self.socket.settimeout(PATIENCE_S)
            self.address = f"127.0.0.1:{self.socket.getsockname()[1]}"

        def show(self, own):
            self.context.load_cert_chain(own.certificate, own.key)

        def accept(self):
            tcp = self.socket.accept()[0]
            tcp.settimeout(PATIENCE_S)
            return stack.enter_context(self.context.wrap_socket(tcp, server_side=True))

    return Server


@pytest.fixture
def maker(gateway, server):
    """The participant of the wallbox's proxy `maker`."""
    gateway.add_device()
    listening = server(gateway.party("maker"))
    ok(put(gateway, address=listening.address))
    return listening


def put(gateway, proxy_id="maker", **fields):
    pem = gateway.party("maker").certificate.read_text()
    proxy = {"cls_id": "wallbox", "address": "127.0.0.1:1", "certificate_pem": pem}
    return gateway.wan.put(f"/v1/proxies/{proxy_id}", json=proxy | fields)


@pytest.fixture
def connect(gateway, stack):
    def tls_client(name=None, who="wallbox", tcp=None):
        context = stdlib_client(gateway.tls_pem, who and gateway.party(who))
        context.check_hostname = False
        tcp = tcp or socket.create_connection(("127.0.0.1", gateway.han_port), PATIENCE_S)
        return stack.enter_context(context.wrap_socket(tcp, server_hostname=name))

    return tls_client


def socks_request(host, port=443):
    return b"\x05\x01\x00\x03" + bytes([len(host)]) + host.encode() + port.to_bytes(2)


def ask_inside_tls(tls, *destination):
    """The reply code."""
    tls.sendall(b"\x05\x01\x00" + socks_request(*destination))
    assert tls.recv(2) == b"\x05\x00"
    return tls.recv(10)[1]


def talk(device, participant):
    participant.sendall(b"who is there?")
    assert device.recv(99) == b"who is there?"
    device.sendall(b"wallbox")
    assert participant.recv(99) == b"wallbox"


def has_ended(tls):
    with suppress(ConnectionError, ssl.SSLError):
        return tls.recv(1) == b""
    return True


def test_the_device_opens_it_by_server_name(gateway, maker, connect):
    device = connect("MAKER")
    talk(device, participant := maker.accept())
    [opened] = gateway.log("PROXY_OPENED", cls_id="wallbox")
    assert opened["details"] == {"proxy_id": "maker", "address": maker.address, "form": "CLI"}
    assert ok(gateway.wan.get("/v1/proxies/maker"))["open_channels"] == 1
    device.shutdown(socket.SHUT_WR)
    assert has_ended(participant)
    participant.unwrap()
    [closed] = gateway.wait_for("PROXY_CLOSED")
    assert closed["reason"] == "the device closed it"
    assert (closed["details"]["bytes_from_device"], closed["details"]["bytes_to_device"]) == (
        "7",
        "13",
    )
    assert gateway.verified(cls_id="wallbox").complete


def test_the_gwa_opens_it_towards_the_device(gateway, maker, server):
    assert "device_address" in gateway.wan.post("/v1/proxies/maker/channels").json()["detail"]
    wallbox = server(gateway.party("wallbox"))
    ok(put(gateway, address=maker.address, device_address=wallbox.address))
    ends = []
    accepting = threading.Thread(target=lambda: ends.extend([wallbox.accept(), maker.accept()]))
    accepting.start()
    receipt = ok(gateway.wan.post("/v1/proxies/maker/channels"))["receipt"]
    accepting.join()
    talk(*ends)
    [opened] = gateway.log("PROXY_OPENED")
    assert (opened["number"], opened["details"]["form"]) == (receipt["number"], "SRV")

    ok(gateway.wan.put("/v1/devices/wallbox", json={"ski": "00" * 20}))
    assert all(map(has_ended, ends))
    assert gateway.wait_for("PROXY_CLOSED")[0]["reason"] == "the device was removed or replaced"
    threading.Thread(target=pytest.raises, args=[ssl.SSLError, wallbox.accept]).start()
    refused = gateway.wan.post("/v1/proxies/maker/channels")
    assert refused.status_code == 502
    assert refused.json()["detail"].endswith("shows a certificate other than the pinned one")


def listening_port(process, marker):
    return next(line for line in process.stdout if marker in line).strip().rpartition(":")[2]


def test_curl_reaches_a_brainpool_openssl_server_by_socks(gateway, stack):
    def start(*command):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        process = stack.enter_context(subprocess.Popen(map(str, command), text=True, **pipes))
        stack.callback(process.kill)
        return process

    gateway.add_device()
    maker = gateway.parties["maker"] = party(gateway.home, "maker", "brainpoolP256r1")
    command = "openssl s_server -accept 127.0.0.1:0 -www -Verify 1 -curves brainpoolP256r1"
    keys = ["-cert", maker.certificate, "-key", maker.key, "-CAfile", gateway.tls_pem]
    address = f"127.0.0.1:{listening_port(start(*command.split(), *keys), 'ACCEPT')}"
    ok(put(gateway, address=address))
    own = gateway.party("wallbox")
    tunnel = f"OPENSSL:127.0.0.1:{gateway.han_port},cert={own.certificate},key={own.key}"
    listen = "TCP-LISTEN:0,bind=127.0.0.1,fork"
    socat = start("socat", "-d", "-d", listen, f"{tunnel},cafile={gateway.tls_pem}")
    proxy = f"socks5h://127.0.0.1:{listening_port(socat, 'listening on')}"
    for target in "maker", address:
        curl = ["curl", "-sS", "--noproxy", "", "--proxy", proxy, f"http://{target}/"]
        page = subprocess.run(curl, capture_output=True, text=True, timeout=PATIENCE_S)
        assert f"Subject: CN={gateway.id}" in page.stdout, page.stderr
    assert [each["details"]["form"] for each in gateway.log("PROXY_OPENED")] == ["SOCKS"] * 2


def greeted(gateway, method):
    tcp = socket.create_connection(("127.0.0.1", gateway.han_port), PATIENCE_S)
    tcp.sendall(bytes([5, 1, method]))
    return tcp, tcp.recv(2)


def test_socks_with_bare_tls_after_the_greeting(gateway, maker, connect):
    tcp, answer = greeted(gateway, 0x86)
    assert answer == b"\x05\x86"
    device = connect(tcp=tcp)
    device.sendall(socks_request("maker") + b"early")
    participant = maker.accept()
    assert device.recv(10)[:2] == b"\x05\x00"
    assert participant.recv(99) == b"early"
    talk(device, participant)


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_socks_with_tls_in_frames(gateway, maker, stack, version):
    tcp, answer = greeted(gateway, 0x06)
    assert answer == b"\x05\x06"
    stream = stack.enter_context(stack.enter_context(tcp).makefile("rb"))
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    context = stdlib_client(gateway.tls_pem, gateway.party("wallbox"), version)
    tls = context.wrap_bio(incoming, outgoing, server_hostname="127.0.0.1")

    def drive(state, step, *arguments):
        while True:
            try:
                return step(*arguments)
            except ssl.SSLWantReadError:
                pass
            finally:
                if records := outgoing.read():
                    tcp.sendall(bytes([1, state]) + len(records).to_bytes(2) + records)
            header = stream.read(4)
            assert header[0] == 1 and header[1] in (1, state)
            incoming.write(stream.read(int.from_bytes(header[2:])))

    drive(1, tls.do_handshake)
    drive(3, tls.write, socks_request("maker"))
    maker.accept().sendall(b"hello")
    assert drive(3, tls.read, 10)[:2] == b"\x05\x00"
    assert drive(3, tls.read, 99) == b"hello"


def test_it_is_no_general_proxy(gateway, maker, connect, server):
    gateway.add_device("heat-pump")
    gateway.add_user("anna")
    elsewhere = server(gateway.party("maker"))
    tcp, answer = greeted(gateway, 0x00)
    with tcp:
        assert answer == b"\x05\xff"
    assert ask_inside_tls(connect(), "127.0.0.1", elsewhere.socket.getsockname()[1]) == 2
    for who in "heat-pump", "anna", "stranger", None:
        assert ask_inside_tls(connect(who=who), "maker") == 2
    by_name = connect("maker", who="heat-pump")
    by_name.sendall(b"GET /v1/control HTTP/1.0\r\n\r\n")
    assert b"200 OK" in by_name.recv(99)
    reasons = [record["reason"] for record in gateway.wait_for("ACCESS_DENIED", 6)]
    assert "no proxy leads to 'maker:443'" in reasons
    assert "proxy maker was asked for by another's certificate" in reasons
    for untouched in maker, elsewhere:
        untouched.socket.setblocking(False)
        with pytest.raises(BlockingIOError):
            untouched.socket.accept()


def test_a_participant_with_another_certificate_gets_nothing(gateway, maker, connect):
    maker.show(gateway.party("impostor"))
    (device := connect("maker")).sendall(b"secret")
    with pytest.raises(ssl.SSLError, match="ALERT"):
        maker.accept()
    assert has_ended(device)
    assert "other than the pinned one" in gateway.wait_for("PROXY_FAILED")[0]["reason"]
    assert gateway.log("PROXY_OPENED") == []


def test_retries_to_an_absent_participant_are_slowed_and_counted(gateway, maker, connect):
    maker.socket.shutdown(socket.SHUT_RDWR)
    codes = [ask_inside_tls(connect(), "maker") for _ in range(OPENINGS_AT_ONCE + 1)]
    assert codes == [4] * OPENINGS_AT_ONCE + [1]
    assert [record["reason"] for record in gateway.log("PROXY_FAILED")] == [
        f"address: {maker.address}: Connection refused",
        "id: its channels are opened too often",
    ]
    gateway.advance(OPENING_PAUSE_S)
    assert ask_inside_tls(connect(), "maker") == 4


def test_a_pair_has_only_so_many_channels_and_removing_it_ends_them(gateway, maker, connect):
    ends = [end for _ in range(MAX_OPEN) for end in (connect("maker"), maker.accept())]
    gateway.wait_for("PROXY_OPENED", MAX_OPEN)
    assert ask_inside_tls(connect(), "maker") == 1
    ok(gateway.wan.delete("/v1/proxies/maker"))
    assert all(map(has_ended, ends))
    assert "removed the proxy" in gateway.wait_for("PROXY_CLOSED", MAX_OPEN)[-1]["reason"]
    assert ask_inside_tls(connect(), "maker") == 2


def test_a_slow_reader_holds_the_sender_back_and_loses_nothing(gateway, maker, connect):
    device, participant = connect("maker"), maker.accept()
    block, sent = random.Random(3).randbytes(2**14), 0
    participant.settimeout(0.5)
    with pytest.raises(TimeoutError):
        while sent < 2**26:
            sent += participant.send(block)
    stream = device.makefile("rb")
    assert all(stream.read(len(block)) == block for _ in range(sent // len(block)))


def test_pairs_outlive_a_restart_but_not_their_device(gateway, maker, connect):
    talk(connect("maker"), maker.accept())
    gateway.restart()
    assert gateway.log("PROXY_CLOSED")[0]["reason"] == "the gateway is stopping"
    talk(connect("maker"), maker.accept())
    assert put(gateway, address=maker.address).status_code == 200
    assert len(gateway.log("PROXY_CONFIGURED")) == 1
    ok(gateway.wan.delete("/v1/devices/wallbox"))
    assert wait_for(lambda: gateway.log("PROXY_REMOVED"))
    assert ok(gateway.wan.get("/v1/proxies")) == {"proxies": []}


def test_a_bad_pair_is_refused_with_its_field(gateway, maker):
    gateway.add_device("heat-pump")
    addresses = ["emt", "emt:0", "emt:99999", "https://emt:1", "a@emt:1", "emt:1/x", "a..b:1", ""]
    for proxy_id, fields, status, field in [
        *(("new", {"address": each}, 422, "address") for each in addresses),
        ("new", {"device_address": "::1:443"}, 422, "device_address"),
        ("new", {"cls_id": "nobody"}, 422, "cls_id"),
        ("new", {"certificate_pem": "maker.crt"}, 422, "certificate_pem"),
        ("smgw.local", {}, 422, "id"),
        ("MAKER", {}, 409, "id"),
        ("maker", {"cls_id": "heat-pump"}, 409, "cls_id"),
    ]:
        refusal = put(gateway, proxy_id, **fields)
        assert (refusal.status_code, refusal.json()["detail"].split(":")[0]) == (status, field)
    assert len(gateway.log("PROXY_CONFIGURED")) == 1
    assert put(gateway, "new", address="[::1]:443").status_code == 201
