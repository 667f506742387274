"""Files for devices (UC 4), against a running gateway."""

import hashlib
import json
import random
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from audit import cms
from smgw import file_folder
from smgw.file_folder import MIB
from smgw.usecases import files
from tests.support.file_server import FileServer
from tests.support.gateway import ThreadGateway, ok
from tests.support.tls import party
from tests.support.waiting import wait_for
from wan import file_routes

NOTICE = "cls/wallbox/notice"
PLACE = "/v1/devices/wallbox/files/firmware.bin"
DOWNLOAD = "/v1/files/firmware.bin"
CONTENT = random.Random(4).randbytes(300_000)


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def ack(content=CONTENT, **fields):
    return {"file": "firmware.bin", "sha256": sha256(content), "accepted": True, **fields}


def stored(gateway):
    return list((gateway.folder.data / "files").iterdir())


def file_events(gateway):
    return [record["event"] for record in gateway.log() if "file" in record]


def refused(response, status, cause):
    assert (response.status_code, cause in response.text) == (status, True), response.text


@pytest.fixture
def device(gateway):
    gateway.add_device()
    return gateway.https("wallbox")


@pytest.fixture
def server(tmp_path):
    with FileServer(party(tmp_path, "files"), CONTENT) as running:
        yield running


@pytest.fixture
def fetching(tmp_path, server):
    """A gateway that knows the server, and has 1 MiB for files."""
    gateway = ThreadGateway(tmp_path)
    gateway.configure("files", "quota_mib = 1")
    pin = f'url = "{server.url}/pub/"\ncertificate = "{server.party.certificate}"'
    gateway.configure("files.servers.maker", pin)
    with gateway:
        gateway.add_user("anna")
        gateway.add_device(operator="anna")
        yield gateway


def fetch(gateway, url, content=CONTENT):
    return gateway.wan.post(f"{PLACE}/fetch", json={"url": url, "sha256": sha256(content)})


@pytest.mark.parametrize("way", ["pushed", "fetched"])
def test_uc4_cls_configuration(fetching, server, way):
    gateway, device = fetching, fetching.mqtt("wallbox", "cls/wallbox/#")
    if way == "pushed":
        # [001] The GWA sends the configuration,
        response = gateway.wan.put(PLACE, content=CONTENT)
    else:
        # [002] or orders it, [003] and the gateway gets it from a server that it knows.
        response = fetch(gateway, f"{server.url}/pub/firmware?token=secret")
    assert (response.status_code, response.json()["sha256"]) == (201, sha256(CONTENT))
    # [004] The gateway records that and tells the device, [005] which acknowledges the notice.
    (received,) = gateway.log("FILE_RECEIVED")
    assert (received["number"], received["size"]) == (response.json()["receipt"]["number"], 300_000)
    assert received.get("details", {}).get("url") == (
        f"{server.url}/pub/firmware" if way == "fetched" else None
    )
    notice = device.take(NOTICE)
    assert (notice["file"], notice["sha256"]) == ("firmware.bin", sha256(CONTENT))
    gateway.wait_for("DEVICE_NOTIFIED")
    # [006] The device asks for the data, [007] and gets them.
    assert gateway.https("wallbox").get(DOWNLOAD).content == CONTENT
    assert ok(gateway.wan.get(PLACE))["state"] == "FETCHED"
    # [008] It confirms. [009] The gateway records that, and the GWA learns of it.
    own = gateway.party("wallbox").identity
    statement = json.dumps(ack(gateway_id=notice["gateway_id"])).encode()
    device.publish("cls/wallbox/ack", cms.sign(statement, own.certificate, own.key))
    receipt = device.take("cls/wallbox/receipt")
    assert gateway.log(after=receipt["number"] - 1)[0]["event"] == "FILE_CONFIRMED"
    assert ok(gateway.wan.get(PLACE))["state"] == "CONFIRMED"

    steps = ok(gateway.https("anna").get("/v1/log"))["records"][-4:]
    assert [(record["event"], record["sha256"]) for record in steps] == [
        (event, sha256(CONTENT))
        for event in ("FILE_RECEIVED", "DEVICE_NOTIFIED", "FILE_FETCHED", "FILE_CONFIRMED")
    ]
    report = gateway.verify(gateway.evidence(cls_id="wallbox"))
    assert (report["valid"], report["signatures"]["device"]) == (True, 1)


def test_curl_resumes_and_only_the_whole_file_counts_as_fetched(gateway, device, tmp_path):
    ok(gateway.wan.put(PLACE, content=CONTENT))
    assert device.head(DOWNLOAD).headers["Content-Length"] == "300000"
    assert device.get(DOWNLOAD, headers={"Range": "bytes=-10"}).content == CONTENT[-10:]
    own, copy = gateway.party("wallbox"), tmp_path / "copy"
    curl = ["curl", "-fsS", "--noproxy", "*", "--cacert", gateway.tls_pem, "-o", copy]
    curl += ["--cert", own.certificate, "--key", own.key, str(device.base_url.join(DOWNLOAD))]
    subprocess.run([*curl, "--range", "0-99999"], check=True)
    assert file_events(gateway) == ["FILE_RECEIVED"]
    subprocess.run([*curl, "--continue-at", "-"], check=True)
    assert copy.read_bytes() == device.get(DOWNLOAD).content == CONTENT
    assert file_events(gateway) == ["FILE_RECEIVED", "FILE_FETCHED"]


def test_ranges_and_conditions(gateway, device):
    ok(gateway.wan.put(PLACE, content=b"0123456789"))
    etag = device.head(DOWNLOAD).headers["ETag"]
    assert etag == f'"{sha256(b"0123456789")}"'
    whole = (200, None, b"0123456789")
    for headers, expected in [
        ({"Range": "bytes=2-4"}, (206, "bytes 2-4/10", b"234")),
        ({"Range": "bytes=8-99"}, (206, "bytes 8-9/10", b"89")),
        ({"Range": "bytes=-99"}, (206, "bytes 0-9/10", b"0123456789")),
        ({"Range": "bytes=9-", "If-Range": etag}, (206, "bytes 9-9/10", b"9")),
        ({"Range": "bytes=9-", "If-Range": '"another"'}, whole),
        ({"Range": "bytes=4-2"}, whole),
        ({"Range": "bytes=0-1,4-5"}, whole),
        ({"If-None-Match": f'"another", W/{etag}'}, (304, None, b"")),
        ({"If-Match": '"another"'}, (412, None, b"")),
    ]:
        got = device.get(DOWNLOAD, headers=headers)
        assert (got.status_code, got.headers.get("Content-Range"), got.content) == expected
    for beyond in ("bytes=10-", "bytes=-0"):
        refused(device.get(DOWNLOAD, headers={"Range": beyond}), 416, "has 10 bytes")


def test_an_empty_file_is_a_file(gateway, device):
    ok(gateway.wan.put(PLACE, content=b""))
    assert device.get(DOWNLOAD).content == b""
    assert file_events(gateway) == ["FILE_RECEIVED", "FILE_FETCHED"]


def test_repeats_change_nothing_and_a_late_ack_leaves_the_new_version_open(gateway, device):
    assert [gateway.wan.put(PLACE, content=CONTENT).status_code for _ in range(2)] == [201, 200]
    assert gateway.wan.put(PLACE, content=b"newer").status_code == 200
    first = ok(device.post("/v1/acks", json=ack()))
    gateway.restart()
    device = gateway.https("wallbox")
    assert ok(device.post("/v1/acks", json=ack()))["number"] == first["number"]
    assert [each["state"] for each in ok(device.get("/v1/files"))["files"]] == ["PENDING"]
    refused(device.post("/v1/acks", json=ack(b"never sent")), 422, sha256(b"newer"))
    ok(device.post("/v1/acks", json=ack(b"newer", accepted=False, reason="wrong model")))
    assert ok(gateway.wan.get(PLACE))["state"] == "REFUSED"
    assert file_events(gateway) == [*["FILE_RECEIVED"] * 2, "FILE_CONFIRMED", "FILE_REFUSED"]
    assert [path.read_bytes() for path in stored(gateway)] == [b"newer"]


def test_a_device_cannot_answer_for_ever(gateway, device):
    ok(gateway.wan.put(PLACE, content=CONTENT))
    answers = [device.post("/v1/acks", json=ack(reason=str(n))).status_code for n in range(17)]
    assert answers == [200] * 16 + [409]


def test_a_device_that_was_away_is_told_of_what_it_has_not_answered(gateway, device):
    ok(gateway.wan.put(PLACE, content=CONTENT))
    ok(gateway.wan.put("/v1/devices/wallbox/files/settings.json", content=b"{}"))
    ok(device.post("/v1/acks", json=ack()))
    assert gateway.restart().mqtt("wallbox", NOTICE).take(NOTICE)["file"] == "settings.json"


def test_nobody_else_learns_of_a_file(gateway, device):
    gateway.add_user("anna")
    gateway.add_device("heat-pump")
    other = gateway.https("heat-pump")

    def answers():
        asked = other.get("/v1/files"), other.get(DOWNLOAD), other.post("/v1/acks", json=ack())
        return [(each.status_code, each.text) for each in asked]

    before = answers()
    ok(gateway.wan.put(PLACE, content=CONTENT))
    assert answers() == before
    assert [status for status, _ in before] == [200, 404, 404]
    assert gateway.https("anna").get(DOWNLOAD).status_code == 403


def test_files_go_with_their_device_or_one_by_one(gateway, device):
    for name in "ab":
        ok(gateway.wan.put(f"/v1/devices/wallbox/files/{name}", content=CONTENT))
    ok(gateway.wan.delete("/v1/devices/wallbox/files/a"))
    assert [each["file"] for each in ok(device.get("/v1/files"))["files"]] == ["b"]
    ok(gateway.wan.delete("/v1/devices/wallbox"))
    gateway.add_device()
    wait_for(lambda: not stored(gateway))
    assert ok(gateway.restart().wan.get("/v1/devices/wallbox/files")) == {"files": []}


def test_a_name_cannot_leave_its_folder(gateway, device):
    for name in ("..%2F..%2Fsmgw.toml", "%2E%2E", ".hidden", "a%00b", "a%5Cb"):
        refused(gateway.wan.put(f"/v1/devices/wallbox/files/{name}", content=b"x"), 422, "name: ")
        refused(device.get(f"/v1/files/{name}"), 422, "name: ")
    assert not stored(gateway)


def begin_upload(gateway, header, body=b""):
    tls = gateway.socket(gateway.wan_port, gateway.gwa)
    tls.sendall(f"PUT {PLACE} HTTP/1.1\r\nHost: x\r\n{header}\r\n\r\n".encode() + body)
    return tls


@pytest.mark.parametrize(
    ("header", "part"),
    [("Content-Length: 1000", b"part"), ("Transfer-Encoding: chunked", b"4\r\npart\r\n")],
)
def test_a_cut_upload_leaves_the_previous_file_and_holds_up_nothing(gateway, device, header, part):
    ok(gateway.wan.put(PLACE, content=CONTENT))
    with begin_upload(gateway, header, part):
        wait_for(lambda: len(stored(gateway)) == 2)
        gateway.order("meanwhile")
    assert "broke" in gateway.wait_for("FILE_REJECTED")[0]["reason"]
    assert device.get(DOWNLOAD).content == CONTENT
    wait_for(lambda: len(stored(gateway)) == 1)


def test_a_stalled_or_oversized_upload_is_refused_without_its_body(gateway, device, monkeypatch):
    monkeypatch.setattr(file_routes, "STALL_S", 0.05)
    for size, status in ((1000, b" 400 "), (64 * MIB + 1, b" 413 ")):
        with begin_upload(gateway, f"Content-Length: {size}") as upload:
            assert status in upload.recv(20)
    assert [record["reason"] for record in gateway.log("FILE_REJECTED")] == [
        "body: nothing has arrived for 0.05 s",
        "body: a file may have at most 64 MiB",
    ]


def test_bad_uploads_name_their_cause(gateway, device, monkeypatch):
    put = gateway.wan.put
    refused(put(PLACE, content=b"x", params={"sha256": sha256(b"y")}), 422, sha256(b"x"))
    refused(put(PLACE, content=b"x", params={"sha256": "12"}), 422, "sha256: must be 64 hex")
    refused(put(PLACE, content=b"x", params={"md5": "12"}), 422, "query: ")
    refused(put(PLACE, files={"file": b"x"}), 400, "not a form")
    refused(put(PLACE, content=b"x", headers={"Content-Range": "bytes 5-5/6"}), 400, "whole file")
    refused(put("/v1/devices/nobody/files/a", content=b"x"), 404, "no device nobody")
    monkeypatch.setattr(files, "MAX_FILES_PER_DEVICE", 0)
    refused(put(PLACE, content=b"x"), 413, "files a device")
    monkeypatch.undo()
    monkeypatch.setattr(file_folder, "KEEP_FREE_BYTES", 2**62)
    refused(put(PLACE, content=b"x"), 413, "kept for the log")
    wait_for(lambda: not stored(gateway))


def test_a_full_quota_refuses_more_but_not_an_update(fetching, server):
    put, other = fetching.wan.put, "/v1/devices/wallbox/files/other"
    ok(put(other, content=bytes(900_000)))
    refused(put(PLACE, content=CONTENT), 413, "148,576 of 1,048,576 bytes are free")
    refused(put(PLACE, content=iter([CONTENT])), 413, "quota")
    refused(fetch(fetching, f"{server.url}/pub/firmware"), 413, "quota")
    ok(put(other, content=bytes(MIB)))
    ok(fetching.wan.delete(other))
    ok(put(PLACE, content=CONTENT))


def test_a_fetch_stays_on_its_server_and_checks_what_it_gets(fetching, server):
    for url, status, cause in [
        (f"{server.url}/pub/missing", 502, "answered 404"),
        (f"{server.url}/pub/cut", 502, "broke off"),
        (f"{server.url}/pub/circle", 502, "more than 3 times"),
        (f"{server.url}/pub/away", 502, "redirects elsewhere"),
        (f"{server.url}/private", 403, "local configuration"),
        (f"{server.url}/public", 403, "local configuration"),
        (f"{server.url}/pub/../private", 403, "local configuration"),
        (f"{server.url}/pub/%2e%2e%2fprivate", 403, "local configuration"),
        (f"https://127.0.0.1:{fetching.han_port}/pub/firmware", 403, "local configuration"),
        (f"{server.url}/pub/firmware".replace("https", "http"), 422, "https://"),
        (f"{server.url}/pub/firmware".replace("//", "//a:b@"), 422, "password"),
    ]:
        refused(fetch(fetching, url), status, cause)
    refused(fetch(fetching, f"{server.url}/pub/firmware", b"other"), 422, sha256(CONTENT))
    assert all(path.startswith("/pub/") for path in server.asked)
    assert set(file_events(fetching)) == {"FILE_REJECTED"}
    wait_for(lambda: not stored(fetching))
    assert fetch(fetching, f"{server.url}/pub/latest").status_code == 201


def test_a_server_with_another_certificate_is_not_asked(fetching, server, tmp_path):
    impostor = party(tmp_path, "impostor")
    server.context.load_cert_chain(impostor.certificate, impostor.key)
    refused(fetch(fetching, f"{server.url}/pub/firmware"), 502, "not the pinned one")
    assert not server.asked


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('url = "ftp://127.0.0.1/"\ncertificate = "a.pem"', "maker.url: must be an https:// URL"),
        ('url = "https://127.0.0.1/"\ncertificate = "a.pem"', "a.pem: No such file"),
        ('url = "https://127.0.0.1/"\ncertificate = "smgw.toml"', "holds no certificate"),
    ],
)
def test_a_wrong_server_in_the_configuration_is_named(tmp_path, lines, cause):
    gateway = ThreadGateway(tmp_path)
    gateway.configure("files.servers.maker", lines)
    assert cause in gateway.check().stderr


def test_a_start_clears_leftovers_and_a_lost_file_can_be_sent_again(gateway, device):
    ok(gateway.wan.put(PLACE, content=CONTENT))
    gateway.stop()
    shutil.move(stored(gateway)[0], gateway.folder.data / "files" / "half-an-upload")
    device = gateway.start().https("wallbox")
    assert not stored(gateway)
    refused(device.get(DOWNLOAD), 503, "cannot be read")
    ok(gateway.wan.put(PLACE, content=CONTENT))
    assert device.get(DOWNLOAD).content == CONTENT


def test_64_mib_go_up_and_down_in_under_10_mb(process):
    status = Path(f"/proc/{process.process.pid}/status")

    def kilobytes(name):
        return int(re.search(rf"{name}:\s*(\d+)", status.read_text())[1])

    process.add_device()
    status.with_name("clear_refs").write_text("5")
    before, block, digest = kilobytes("VmRSS"), random.Random(1).randbytes(MIB), hashlib.sha256()
    sent = ok(process.wan.put(PLACE, content=iter([block] * 64)))
    with process.https("wallbox").stream("GET", DOWNLOAD) as download:
        for chunk in download.iter_bytes():
            digest.update(chunk)
    assert sent["sha256"] == digest.hexdigest() == sha256(block * 64)
    assert kilobytes("VmHWM") - before < 10_000
    refused(process.wan.put(PLACE, content=iter([block] * 65)), 413, "at most 64 MiB")
