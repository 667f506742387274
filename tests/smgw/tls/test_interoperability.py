"""The TLS profile, as clients that we did not write see it."""

import asyncio
import os
import shutil
import socket
import ssl

import pytest
from OpenSSL import SSL

from audit.certificates import load_certificates
from smgw.tls.context import server_context
from smgw.tls.openssl import SUITES_1_2, SUITES_1_3
from tests.support.tls import CURVES, Party, run, stdlib_client

REQUEST = b"GET / HTTP/1.0\r\n\r\n"
BRAINPOOL = [curve for curve in CURVES if curve.startswith("brainpool")]


@pytest.fixture
async def port(listen, web_server):
    return (await listen(web_server)).port


async def curl(keys, port, own, *options):
    credentials = ["--cert", own.certificate, "--key", own.key] if own else []
    url = f"https://127.0.0.1:{port}/"
    command = ["curl", "-sS", "--noproxy", "*", "--cacert", keys.bundle, *credentials, *options]
    return (await run(*command, url))[1]


async def s_client(keys, port, own, *options, stdin=REQUEST):
    command = ["openssl", "s_client", "-connect", f"127.0.0.1:{port}", "-ign_eof"]
    command += ["-CAfile", keys.bundle, "-verify_return_error"]
    command += ["-cert", own.certificate, "-key", own.key]
    return (await run(*command, *options, stdin=stdin))[1]


@pytest.mark.parametrize("curve", ["secp256r1", "secp384r1"])
async def test_plain_curl(keys, port, curve):
    device = keys.devices[curve]
    assert await curl(keys, port, device) == f"served TLSv1.3 {device.der.hex()}"
    assert (
        await curl(keys, port, device, "--tls-max", "1.2") == f"served TLSv1.2 {device.der.hex()}"
    )


@pytest.mark.parametrize("curve", BRAINPOOL)
async def test_curl_with_a_brainpool_certificate(keys, port, curve):
    device = keys.devices[curve]
    answer = await curl(keys, port, device, "--curves", f"prime256v1:{curve}")
    assert answer.startswith("served") and answer.endswith(device.der.hex())


@pytest.mark.parametrize("curve", CURVES)
async def test_a_client_with_one_curve_only_in_tls_1_2(keys, port, curve):
    name = curve.replace("secp256r1", "prime256v1")
    output = await s_client(keys, port, keys.devices[curve], "-tls1_2", "-curves", name)
    assert "served TLSv1.2" in output
    assert load_certificates(output.encode()) == [keys.gateway[curve].identity.certificate]


@pytest.mark.parametrize("curve", BRAINPOOL)
async def test_a_client_with_one_brainpool_curve_only_in_tls_1_3(keys, port, curve):
    """Debian's openssl is too old for RFC 8734, so this is a bare pyOpenSSL client."""

    def fetch():
        context = SSL.Context(SSL.TLS_CLIENT_METHOD)
        assert SSL._lib.SSL_CTX_set1_curves_list(context._context, f"{curve}tls13".encode())
        signature = f"ecdsa_{curve}tls13_sha{curve[10:13]}"
        assert SSL._lib.SSL_CTX_set1_sigalgs_list(context._context, signature.encode())
        context.use_certificate_file(keys.devices[curve].certificate)
        context.use_privatekey_file(keys.devices[curve].key)
        with socket.create_connection(("127.0.0.1", port)) as tcp:
            tls = SSL.Connection(context, tcp)
            tls.set_connect_state()
            tls.sendall(REQUEST)
            return tls.recv(4096), tls.get_peer_certificate(as_cryptography=True)

    answer, shown = await asyncio.to_thread(fetch)
    assert b"served TLSv1.3" in answer
    assert shown == keys.gateway[curve].identity.certificate


@pytest.mark.parametrize("suite", SUITES_1_2 + SUITES_1_3)
async def test_every_suite(keys, port, suite):
    options = ["-tls1_3", "-ciphersuites"] if suite in SUITES_1_3 else ["-tls1_2", "-cipher"]
    output = await s_client(keys, port, keys.device, *options, suite)
    assert f"Cipher is {suite}" in output and "served" in output


@pytest.mark.parametrize("digest", ["SHA256", "SHA384", "SHA512"])
async def test_every_signature_hash(keys, port, digest):
    output = await s_client(keys, port, keys.device, "-tls1_2", "-sigalgs", f"ECDSA+{digest}")
    assert f"Peer signing digest: {digest}" in output and "served" in output


@pytest.mark.parametrize(
    "options",
    [
        "-tls1_1 -cipher ALL:@SECLEVEL=0",
        "-tls1_2 -cipher ALL:" + ":".join(f"!{suite}" for suite in SUITES_1_2),
        "-tls1_3 -ciphersuites TLS_CHACHA20_POLY1305_SHA256:TLS_AES_128_CCM_8_SHA256",
        "-groups X25519:X448:secp521r1:ffdhe2048",
        "-tls1_2 -sigalgs ECDSA+SHA1:ECDSA+SHA224 -cipher ALL:@SECLEVEL=0",
    ],
    ids=["version", "1.2 suites", "1.3 suites", "groups", "hashes"],
)
async def test_everything_else_gets_an_alert(keys, port, options):
    output = await s_client(keys, port, keys.device, *options.split())
    assert "SSL alert number" in output and "served" not in output


@pytest.mark.parametrize("version", ["1.2", "1.3"])
async def test_a_stranger_and_a_client_without_certificate_get_an_alert(keys, port, version):
    assert "alert" in await curl(keys, port, keys.stranger, "--tls-max", version)
    assert "alert" in await curl(keys, port, None, "--tls-max", version)


async def test_an_optional_certificate_may_be_absent_but_not_unknown(keys, listen, web_server):
    port = (await listen(web_server, require_certificate=False)).port
    assert await curl(keys, port, None) == "served TLSv1.3 anonymous"
    assert "alert" in await curl(keys, port, keys.stranger)


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
async def test_no_session_is_resumed(keys, listen, version):
    asked = []
    context = server_context(keys.identities, admit=lambda der: not asked.append(der))
    port = (await listen(context=context)).port
    client = stdlib_client(keys.bundle, keys.device, version)

    def connect(session):
        tcp = socket.create_connection(("127.0.0.1", port))
        with client.wrap_socket(tcp, server_hostname="127.0.0.1", session=session) as tls:
            tls.sendall(b"x")
            assert tls.recv(1) == b"x"
            assert not tls.session_reused
            return tls.session

    await asyncio.to_thread(lambda: connect(connect(None)))
    assert asked == [keys.device.der] * 2


async def test_renegotiation_is_refused(keys, port):
    command = ["openssl", "s_client", "-connect", f"127.0.0.1:{port}", "-tls1_2"]
    command += ["-cert", keys.device.certificate, "-key", keys.device.key]
    _, output = await run(*command, stdin=b"R\n")
    assert "RENEGOTIATING" in output and "no renegotiation" in output


async def test_a_leaf_from_an_unknown_ca_can_be_pinned(keys, listen, web_server, tmp_path):
    issuer, chain = [], b""
    for name, key in ("root", "rsa:2048"), ("sub", "ec"), ("sub2", "ec"), ("leaf", "ec"):
        own = Party(None, tmp_path / f"{name}.crt", tmp_path / f"{name}.key")
        curve = ["-pkeyopt", "ec_paramgen_curve:P-256"] if key == "ec" else []
        command = ["openssl", "req", "-x509", "-nodes", "-subj", f"/CN={name}", "-newkey", key]
        await run(*command, *curve, "-keyout", own.key, "-out", own.certificate, *issuer)
        issuer = ["-CA", own.certificate, "-CAkey", own.key]
        chain = own.certificate.read_bytes() + chain
    leaf = ssl.PEM_cert_to_DER_cert(own.certificate.read_text())
    context = server_context(keys.identities, admit=lambda der: der == leaf)
    port = (await listen(web_server, context)).port
    assert await curl(keys, port, own) == f"served TLSv1.3 {leaf.hex()}"
    own.certificate.write_bytes(chain)
    assert await curl(keys, port, own) == f"served TLSv1.3 {leaf.hex()}"


async def test_a_pinned_certificate_further_up_the_chain_admits_nobody(keys, port, tmp_path):
    chain = tmp_path / "chain.pem"
    chain.write_bytes(keys.stranger.certificate.read_bytes() + keys.device.certificate.read_bytes())
    assert "alert" in await curl(keys, port, Party(None, chain, keys.stranger.key))


class Broker(asyncio.Protocol):
    """Just enough MQTT to greet a client."""

    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        if data[0] == 0x10:
            self.transport.write(b"\x20\x02\x00\x00" + b"\x30\x08\x00\x01thello")


@pytest.mark.parametrize("curve", ["secp256r1", "secp384r1", "brainpoolP256r1"])
async def test_mosquitto_sub(keys, listen, tmp_path, curve):
    environment = dict(os.environ)
    if curve in BRAINPOOL:
        # It has no option for curves, so OpenSSL's configuration must name them.
        environment["OPENSSL_CONF"] = str(settings := tmp_path / "openssl.cnf")
        settings.write_text(
            "openssl_conf = a\n[a]\nssl_conf = b\n[b]\nsystem_default = c\n"
            f"[c]\nGroups = prime256v1:{curve}\n"
        )
    port, device = (await listen(Broker)).port, keys.devices[curve]
    command = ["mosquitto_sub", "-h", "127.0.0.1", "-p", port, "-t", "t", "-C", "1"]
    command += ["--cafile", keys.bundle, "--cert", device.certificate, "--key", device.key]
    assert await run(*command, env=environment) == (0, "hello\n")


async def test_chromium(listen, web_server):
    from playwright.async_api import async_playwright

    port = (await listen(web_server, require_certificate=False)).port
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = await browser.new_page(ignore_https_errors=True)
        await page.goto(f"https://127.0.0.1:{port}/")
        assert await page.inner_text("body") == "served TLSv1.3 anonymous"
        await browser.close()
