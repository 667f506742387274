import asyncio
import socket

import pytest
from asn1crypto.algos import DSASignature

from profiles.times import SECOND
from tests.support.openssl import Party, openssl
from tests.support.waiting import eventually
from wan import wakeup

ID = "EABC0112345678"
ADDRESS = bytes.fromhex("0e 414243 01 00bc614e")
TIME = 1_800_000_000
NOW = TIME * SECOND


@pytest.fixture(scope="module")
def gwa(tmp_path_factory):
    return Party.create(tmp_path_factory.mktemp("gwa"), "gwa", "brainpoolP256r1")


def made_with_openssl(gwa, order):
    signed = b"WU\x01" + ADDRESS + TIME.to_bytes(8, order) + b"\x0b" * 12
    signature = DSASignature.load(openssl("dgst", "-sha256", "-sign", gwa.key_path, stdin=signed))
    plain = b"".join(signature[half].native.to_bytes(32) for half in "rs")
    return signed + bytes.fromhex("01 0a 04007f00070101040103") + plain


def taken(data, gwa, now=NOW):
    time = wakeup.fresh_time(data, wakeup.recipient(ID), now)
    return time == TIME and wakeup.is_signed_by(data, gwa.certificate)


@pytest.mark.parametrize("order", ["little", "big"])
def test_a_packet_signed_by_openssl_is_taken(gwa, order):
    assert taken(made_with_openssl(gwa, order), gwa)


def test_ours_has_the_same_layout(gwa):
    ours = wakeup.packet(ID, gwa.key, NOW)
    assert len(ours) == 108 and ours[:44] == made_with_openssl(gwa, "little")[:44]


@pytest.mark.parametrize("curve", ["prime256v1", "secp384r1", "brainpoolP512r1"])
def test_other_curves(tmp_path, gwa, curve):
    other = Party.create(tmp_path, "other", curve)
    packet = wakeup.packet(ID, other.key, NOW)
    assert taken(packet, other) and not taken(packet, gwa)


def test_stale_foreign_and_damaged_packets_are_not(gwa):
    good = wakeup.packet(ID, gwa.key, NOW)
    ages = [age for age in (-30, -29, 29, 30) if taken(good, gwa, NOW + age * SECOND)]
    assert ages == [-29, 29]
    bad = [good + b"\x00", wakeup.packet("EABC0112345679", gwa.key, NOW), good[:44] + bytes(64)]
    for at in range(len(good)):
        bad += good[:at], good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :]
    assert not any(taken(data, gwa) for data in bad)


@pytest.fixture
async def listening(gwa):
    woken, checks, certificate = [], [], gwa.certificate

    def pinned():
        checks.append(1)
        return [certificate]

    listener = wakeup.WakeUpListener(ID, pinned, lambda: NOW, latest=TIME - 5)
    task = asyncio.create_task(listener.run(woken.append))
    yield listener, woken, checks
    task.cancel()


async def test_a_replay_does_nothing_and_no_packet_is_answered(gwa, listening):
    listener, woken, _ = listening
    loop = asyncio.get_running_loop()
    transport, _ = await loop.create_datagram_endpoint(lambda: listener, ("127.0.0.1", 0))
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.connect(transport.get_extra_info("sockname"))
        for times in [-5, 0, 0], [0, -1, 1]:
            sender.send(b"junk")
            for time in times:
                sender.send(wakeup.packet(ID, gwa.key, NOW + time * SECOND))
            await eventually(lambda latest=TIME + times[-1]: latest in woken)
        assert woken == [TIME, TIME + 1]
        with pytest.raises(BlockingIOError):
            sender.recv(1, socket.MSG_DONTWAIT)
    transport.close()


async def test_a_flood_of_forgeries_costs_few_checks_and_delays_nothing(gwa, listening):
    listener, woken, checks = listening
    good = wakeup.packet(ID, gwa.key, NOW)
    for number in range(20_000):
        listener.datagram_received(good[:44] + number.to_bytes(64), None)
    listener.datagram_received(good, None)
    await eventually(lambda: woken)
    assert woken == [TIME] and len(checks) < 10
