import asyncio
import ssl
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from smgw.tls import openssl
from smgw.tls.context import client_context, self_test, server_context
from smgw.tls.hello import HelloReader, Offer, choose
from tests.support.tls import CURVES, party, run, stdlib_client


async def greet(reader, writer):
    writer.write(await reader.readline())
    writer.close()


async def shown_by(port, context):
    reader, writer = await asyncio.open_connection("127.0.0.1", port, ssl=context)
    try:
        writer.write(b"hello\n")
        assert await reader.readline() == b"hello\n"
        return writer.get_extra_info("ssl_object").getpeercert(True)
    finally:
        writer.close()


def port_of(server):
    return server.sockets[0].getsockname()[1]


def test_the_self_test_passes():
    self_test()


def test_the_self_test_notices_an_openssl_without_brainpool(monkeypatch):
    monkeypatch.setattr(openssl, "_SIGNATURES", openssl._SIGNATURES[:3])
    with pytest.raises(ssl.SSLError):
        self_test()


def test_the_self_test_notices_a_check_that_is_never_called(monkeypatch):
    monkeypatch.setattr(openssl.Session, "set_verify", lambda *_: None)
    with pytest.raises(ssl.SSLError, match="never checked"):
        self_test()


@pytest.mark.parametrize("curve", CURVES)
async def test_both_contexts_work_under_asyncio_on_every_curve(keys, curve):
    gateway = keys.gateway[curve]
    context = server_context([gateway.identity], admit=keys.admit)
    client = client_context([keys.devices[curve].identity], admit=lambda der: der == gateway.der)
    async with await asyncio.start_server(greet, "127.0.0.1", 0, ssl=context) as server:
        assert await shown_by(port_of(server), client) == gateway.der


async def test_under_asyncio_a_refused_client_still_gets_its_alert(keys):
    context = server_context(keys.identities, admit=keys.admit)
    client = stdlib_client(keys.bundle, keys.stranger, ssl.TLSVersion.TLSv1_2)
    async with await asyncio.start_server(greet, "127.0.0.1", 0, ssl=context) as server:
        with pytest.raises(ssl.SSLError, match="ALERT"):
            await shown_by(port_of(server), client)


async def test_the_client_pins_a_server_of_the_standard_library(keys):
    gateway = keys.gateway["secp256r1"]
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=keys.device.certificate)
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_cert_chain(gateway.certificate, gateway.key)
    names = []
    context.sni_callback = lambda _tls, name, _context: names.append(name)
    own = [keys.device.identity]
    async with await asyncio.start_server(greet, "127.0.0.1", 0, ssl=context) as server:
        port = port_of(server)
        assert await shown_by(port, client_context(own, admit=lambda der: der == gateway.der))
        with pytest.raises(ssl.SSLCertVerificationError, match="not one that is trusted"):
            await asyncio.open_connection(
                "127.0.0.1",
                port,
                ssl=client_context(own, admit=keys.admit),
                server_hostname="a.test",
            )
    assert names == [None, "a.test"]


async def test_identities_are_replaced_in_operation(keys, listen):
    context = server_context(keys.identities, admit=keys.admit)
    port = (await listen(context=context)).port
    client = client_context([keys.device.identity], admit=lambda der: True)
    reader, writer = await asyncio.open_connection("127.0.0.1", port, ssl=client)
    context.replace_identities([keys.stranger.identity])
    assert await shown_by(port, client) == keys.stranger.der
    writer.write(b"still here\n")
    assert await reader.readline() == b"still here\n"
    writer.close()


@pytest.mark.parametrize("year", [2001, 2099])
async def test_dates_are_left_to_admit(keys, listen, tmp_path, year):
    device = party(tmp_path, "device", not_before=datetime(year, 1, 1, tzinfo=UTC), days=1)
    port = (await listen(context=server_context(keys.identities, admit=device.der.__eq__))).port
    assert await shown_by(port, stdlib_client(keys.bundle, device))


async def test_a_key_on_another_curve_never_reaches_admit(keys, listen, tmp_path):
    both = tmp_path / "p521.pem"
    command = "openssl req -x509 -nodes -subj /CN=x -newkey ec -pkeyopt ec_paramgen_curve:P-521"
    both.write_text((await run(*command.split(), "-keyout", "-"))[1])
    client = stdlib_client(keys.bundle)
    client.load_cert_chain(both)
    port = (await listen(context=server_context(keys.identities, admit=bool))).port
    with pytest.raises(ssl.SSLError, match="ALERT"):
        await shown_by(port, client)


def test_a_blocking_socket_is_refused_rather_than_left_unchecked():
    with pytest.raises(TypeError, match="asyncio only"):
        client_context([], admit=bool).wrap_socket(None)


def test_records_can_be_kept_small(keys):
    server = server_context(keys.identities, admit=bool, max_fragment=1024).engine()
    client = client_context([keys.device.identity], admit=bool, max_fragment=1024).engine()
    while not server.established:
        client.handshake(server.outgoing())
        server.handshake(client.outgoing())
    for sender, receiver in (client, server), (server, client):
        records = sender.encrypt(bytes(3000))
        assert receiver.decrypt(records) == bytes(3000)
        while records:
            size = int.from_bytes(records[3:5])
            assert size <= 1024 + 17
            records = records[5 + size :]


def our_hello():
    engine = client_context([], admit=bool).engine()
    engine.handshake(b"")
    return engine.outgoing()


HELLO = our_hello()


@given(st.dictionaries(st.integers(0, len(HELLO) - 1), st.integers(0, 255), max_size=4))
def test_a_damaged_hello_is_left_to_openssl(changes):
    hello = bytes(changes.get(index, byte) for index, byte in enumerate(HELLO))
    offer = HelloReader().feed(hello)
    assert choose(offer or Offer(), list(CURVES)).curve in CURVES


@pytest.mark.parametrize(
    ("own_curve", "only_curve", "expected"),
    [
        ("secp256r1", None, "secp256r1"),
        ("brainpoolP256r1", None, "secp256r1"),
        ("secp256r1", "prime256v1", "secp256r1"),
        ("secp384r1", "secp384r1", "secp384r1"),
        ("brainpoolP256r1", "brainpoolP256r1", "brainpoolP256r1"),
        ("brainpoolP384r1", "brainpoolP384r1", "brainpoolP384r1"),
    ],
)
async def test_a_client_shows_a_certificate_that_the_server_can_check(
    keys, own_curve, only_curve, expected
):
    async def tell_what_was_shown(reader, writer):
        writer.write(writer.get_extra_info("ssl_object").getpeercert(True))
        writer.close()

    own = keys.devices[own_curve]
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=keys.bundle)
    context.verify_mode = ssl.CERT_REQUIRED
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.load_cert_chain(own.certificate, own.key)
    if only_curve:
        context.set_ecdh_curve(only_curve)
    client = client_context(keys.identities, admit=own.der.__eq__)
    async with await asyncio.start_server(
        tell_what_was_shown, "127.0.0.1", 0, ssl=context
    ) as server:
        reader, writer = await asyncio.open_connection("127.0.0.1", port_of(server), ssl=client)
        assert await reader.read() == keys.gateway[expected].der
        writer.close()
