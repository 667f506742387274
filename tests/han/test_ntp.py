import asyncio
import struct

import pytest

from han.ntp import NtpService, TimeReading, answer, starts_request
from profiles.times import parse_time
from tests.support.ntp import REQUEST, dissect

READING = TimeReading(parse_time("2027-01-11T06:30:00.250Z"), max_error=125_000)


def test_wireshark_reads_the_answers(tmp_path):
    after_the_rollover = TimeReading(parse_time("2040-02-29T12:00:00Z"), 0)
    readings = [READING, after_the_rollover, READING._replace(max_error=None)]
    good, late, unsure = dissect(tmp_path, *(answer(REQUEST, each) for each in readings))
    assert (good["flags.li"], good["flags.vn"], good["flags.mode"]) == ("0", "4", "4")
    assert 1 <= int(good["stratum"]) <= 14
    assert good["xmt"] == good["rec"] == "Jan 11, 2027 06:30:00.250000000 UTC"
    assert int(good["rootdispersion"]) == 2**16 // 8
    assert late["xmt"] == "Feb 29, 2040 12:00:00.000000000 UTC"
    assert (unsure["flags.li"], unsure["stratum"]) == ("3", "0")


def test_no_http_method_looks_like_a_request():
    assert [byte for byte in range(ord("A"), ord("Z") + 1) if starts_request(byte)] == []
    assert all(map(starts_request, [0x23, 0xE3, 0x1B]))


@pytest.fixture
async def streams():
    loop = asyncio.get_running_loop()
    async with await loop.create_server(lambda: NtpService(lambda: READING), "127.0.0.1") as server:
        reader, writer = await asyncio.open_connection(*server.sockets[0].getsockname())
        yield reader, writer
        writer.close()


async def test_requests_may_be_split_and_joined(streams):
    reader, writer = streams
    requests = b"".join(REQUEST[:40] + struct.pack(">Q", nonce) for nonce in range(3))
    writer.write(requests[:50])
    answers = [await reader.readexactly(48)]
    writer.write(requests[50:])
    answers += [await reader.readexactly(48) for _ in range(2)]
    assert [int.from_bytes(each[24:32]) for each in answers] == [0, 1, 2]


async def test_any_other_mode_ends_the_connection(streams):
    reader, writer = streams
    control_message = b"\x26" + REQUEST[1:]
    writer.write(REQUEST + control_message + REQUEST)
    assert len(await reader.read()) == 48
