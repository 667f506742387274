"""What users stored with an earlier version opens, whole."""

import json
import tarfile
from pathlib import Path

import pytest

from audit import cms
from profiles.times import SECOND, parse_time, to_datetime
from smgw.folder import Folder
from tests.support.gateway import ThreadGateway, ok, smgw
from tests.support.tls import party

FORMATS = sorted(Path(__file__).parent.glob("[0-9]*"))
_NO_CHECK_TIME = 0x200000


class OldGateway(ThreadGateway):
    def client_context(self, own):
        """The stored TLS certificates will expire, and the fixture cannot be made anew."""
        context = super().client_context(own)
        context.verify_flags |= _NO_CHECK_TIME
        return context


def holds(now, then):
    """Answers may gain fields."""
    if isinstance(then, dict):
        return all(name in now and holds(now[name], value) for name, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: path.name)
def test_the_evidence_file_verifies(stored):
    report = json.loads(
        smgw("verify", stored / "evidence.p7m", "--trust", stored / "evidence.crt", "--json").stdout
    )
    assert report["complete"] and all(report["signatures"].values())


@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: path.name)
def test_the_gateway_runs_on_with_all_that_it_had(stored, tmp_path):
    assert smgw("restore", stored / "gateway.tar.gz", tmp_path / "restored").exit_code == 0
    gateway = OldGateway(tmp_path)
    gateway.folder = folder = Folder(tmp_path / "upgraded")
    with tarfile.open(stored / "gateway.tar.gz") as tar:
        for member in tar:
            (path := folder.root / member.name).parent.mkdir(parents=True, exist_ok=True)
            path.touch(member.mode)
            path.write_bytes(tar.extractfile(member).read())
    assert gateway.check().exit_code == 0

    then = json.loads(cms.open_signed((stored / "evidence.p7m").read_bytes()).content)
    gateway.time.wall = parse_time(then["created"]) / SECOND + 60
    gateway.gwa = party(tmp_path, "gwa", not_before=to_datetime(parse_time(then["created"])))
    (folder.root / "gwa.crt").write_bytes(gateway.gwa.certificate.read_bytes())
    gateway.tls_pem, gateway.evidence_crt = folder.public / "tls.pem", stored / "evidence.crt"
    with gateway:
        for path, answer in json.loads((stored / "answers.json").read_text()).items():
            assert holds(ok(gateway.wan.get(path)), answer), path
        assert gateway.log()[: then["tree_size"]] == then["records"]
        gateway.order("new", cls_id="wallbox-1")
        assert gateway.verify(gateway.evidence(), "--since", stored / "evidence.p7m")["complete"]
