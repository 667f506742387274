"""However a file is spelt, cut into batches or spread over processes, the answer is the same."""

import copy
import json
import subprocess
import sys
from io import BytesIO
from pathlib import Path

import pytest

from audit import cms, content, verifier
from audit.certificates import load_certificates
from audit.checkpoint import CheckpointSigner
from audit.encoding import b64
from audit.errors import EvidenceError
from audit.evidence_file import EvidenceWriter, Heading
from audit.leaf import grow, open_sealed
from audit.merkle import Frontier
from audit.query import Scope
from audit.schema.record_pb2 import (
    DEVICE_PAIRED,
    DEVICE_REACHABLE,
    LIMIT_KEPT,
    PROFILE_CONFIRMED,
    Record,
)
from audit.signer import KeySigner
from profiles.mapping import to_json
from smgw.tls.certificates import make_identity
from tests.support.shared import ROOT
from tests.support.waiting import wait_for

STORED = ROOT / "tests/formats/1"
KEY = make_identity("evidence")


@pytest.fixture(scope="module")
def stored():
    """It holds signed commands, acks and readings."""
    file = (STORED / "evidence.p7m").read_bytes()
    return verifier.verify(file, load_certificates((STORED / "evidence.crt").read_bytes()))


@pytest.fixture
def a_batch_each(monkeypatch):
    monkeypatch.setattr(content, "_BATCH_BYTES", 1)


def file_of(records, gateway_id="gateway"):
    """A whole log, as the owner of a gateway's key could make it up."""
    for number, record in enumerate(records, 1):
        record.number = number
    sealed = [bytes(16) + record.SerializeToString() for record in records]
    grow(tree := Frontier(), [open_sealed(each)[1] for each in sealed], len(sealed), None)
    signer = KeySigner(KEY.certificate, KEY.key)
    checkpoint = CheckpointSigner(gateway_id, signer).sign(tree.size, tree.root())
    writer = EvidenceWriter(Heading(checkpoint, 0, Scope(), {}), None, BytesIO)
    writer.add(sealed)
    writer.finish()
    writer.sign(signer)
    return b"".join(writer.chunks())


def plain_records(count):
    return [Record(event=DEVICE_REACHABLE, time=time, reason="x" * 300) for time in range(count)]


def respelt(file, change):
    text = cms.open_signed(file).content.decode()
    changed = change(text)
    assert changed != text
    return verifier.verify(cms.sign(changed.encode(), KEY.certificate, KEY.key), [KEY.certificate])


def test_each_signature_counts_once_wherever_the_batches_end(stored, a_batch_each):
    again = verifier.verify(
        file_of(stored.records, stored.checkpoint.gateway_id), [KEY.certificate]
    )
    assert again.signatures() == stored.signatures() and all(stored.signatures().values())
    assert again.events == stored.events and again.records == stored.records


@pytest.mark.parametrize("batch_bytes", [1, 10**9])
@pytest.mark.parametrize("forged", ["hash", "key"])
def test_an_answer_is_held_against_what_came_before(stored, monkeypatch, forged, batch_bytes):
    monkeypatch.setattr(content, "_BATCH_BYTES", batch_bytes)
    records = list(stored.each_record())
    answer = next(each for each in records if each.event == PROFILE_CONFIRMED and each.signed)
    if forged == "hash":
        answer.ClearField("signed")
        answer.profile_sha256, cause = bytes(32), "it answers another content"
    else:
        paired = Record(event=DEVICE_PAIRED, time=answer.time, fingerprint=answer.fingerprint)
        paired.certificate, cause = KEY.der, "it is signed by another key"
        records.insert(records.index(answer), paired)
    file = file_of(records, stored.checkpoint.gateway_id)
    with pytest.raises(EvidenceError, match=f"record {answer.number}: {cause}"):
        verifier.verify(file, [KEY.certificate])


@pytest.mark.parametrize("count", [0, 1, 100])
def test_the_gateways_own_spelling_is_never_parsed_whole(count, monkeypatch, a_batch_each):
    monkeypatch.delattr(verifier, "split_parsed")
    records = plain_records(count)
    assert verifier.verify(file_of(records), [KEY.certificate]).records == records


@pytest.mark.parametrize(
    "change",
    [
        lambda text: json.dumps(json.loads(text), indent=1),
        lambda text: json.dumps(json.loads(text), sort_keys=True, separators=(",", ":")),
        lambda text: text.replace('"reason":"x', '"reason": "\\u0078', 1),
        lambda text: text.replace('"sealed":["A', '"sealed":[ "\\u0041'),
        lambda text: text.replace(',"key_changes":[]', "").replace(
            ',"sealed"', ',"key_changes":[],"sealed"'
        ),
        lambda text: text.replace('],"sealed":[', '],"note":[1],"sealed":['),
        lambda text: text.replace(
            '"scope":{', '"note":{"a":1,"records":[],"sealed":[],"b":1},"scope":{'
        ),
    ],
)
def test_another_spelling_means_the_same(change, a_batch_each):
    records = plain_records(3)
    assert [*map(to_json, respelt(file_of(records), change).records)] == [*map(to_json, records)]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('],"stubs"', ',],"stubs"', "not JSON"),
        ('],"sealed"', ',],"sealed"', "not JSON"),
        ('"stubs"', '"records":[],"stubs"', "'records' is given twice"),
        ('"scope"', '"sealed":[],"scope"', "'sealed' is given twice"),
        ('"stubs"', '"tree_size":3,"stubs"', "'tree_size' is given twice"),
        ('"number":2', '"number":2,"number":2', "'number' is given twice"),
        ('"number":3', '"number":4', "shown as record 3 is not what the log holds"),
        ('"proof":[]}', '"proof":[]}{}', "not JSON"),
    ],
)
def test_what_another_parser_could_read_differently_is_refused(old, new, cause, a_batch_each):
    with pytest.raises(EvidenceError, match=cause):
        respelt(file_of(plain_records(3)), lambda text: text.replace(old, new))


def test_a_time_that_no_calendar_has_is_an_error_like_any_other():
    file = file_of([Record(event=DEVICE_REACHABLE, time=0)])
    sealed = json.loads(cms.open_signed(file).content)["sealed"][0]
    forged = b64(bytes(16) + Record(number=1, time=2**62).SerializeToString())
    with pytest.raises(EvidenceError, match="malformed"):
        respelt(file, lambda text: text.replace(sealed, forged))


@pytest.mark.parametrize(
    "fields",
    [
        {"event": DEVICE_PAIRED, "certificate": KEY.der.replace(b"\xa0\3\2\1\2", b"\xa0\3\2\1\7")},
        {"event": LIMIT_KEPT, "measurement": {"first": {"value": 1, "scaler": 2**31 - 1}}},
    ],
    ids=["a certificate of no known version", "a number with billions of digits"],
)
def test_an_absurd_record_is_named_at_once(fields):
    with pytest.raises(EvidenceError, match="record 1: "):
        verifier.verify(file_of([Record(time=0, **fields)]), [KEY.certificate])


def test_the_result_can_be_copied_and_does_not_follow_the_callers_buffer():
    file = bytearray(file_of(records := plain_records(3)))
    evidence = verifier.verify(file, [KEY.certificate])
    file[:] = bytes(len(file))
    assert copy.deepcopy(evidence).records == records


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """The command that verifies a file which is large enough for several processes."""
    home = tmp_path_factory.mktemp("large")
    (home / "key.crt").write_bytes(KEY.certificate_pem)
    (home / "file").write_bytes(file_of(plain_records(8000)))
    return [sys.executable, "-m", "smgw", "verify", "--trust", home / "key.crt", home / "file"]


def test_the_command_verifies_a_large_file_and_names_a_bad_record_in_it(large, tmp_path):
    assert "Valid: 8000 records" in subprocess.check_output(large, text=True, cwd=ROOT)
    records = plain_records(8000)
    records[7000] = Record(event=DEVICE_PAIRED, time=7000, certificate=b"junk")
    (tmp_path / "bad").write_bytes(file_of(records))
    result = subprocess.run([*large[:-1], tmp_path / "bad"], capture_output=True, cwd=ROOT)
    assert result.returncode == 1 and result.stderr.startswith(b"NOT VALID: record 7001: ")


SHORT_OF = """
import multiprocessing, os, sys, threading
from smgw.cli import _cores, main
def refuse(*_, **__):
    raise {error}
multiprocessing.set_start_method("fork")
fork, _cores._usable_cores = os.fork, lambda: 2
{shortage}
main(sys.argv[1:])
"""


@pytest.mark.parametrize(
    ("error", "shortage"),
    [
        ("PermissionError", "_cores.ProcessPoolExecutor = refuse"),
        ("BlockingIOError", "os.fork = lambda turns=[refuse, fork]: turns.pop()()"),
        ("RuntimeError", "threading.Thread.start = refuse"),
    ],
    ids=["shared memory", "a second process", "threads"],
)
def test_one_process_does_it_where_the_others_cannot_start(large, error, shortage):
    command = [sys.executable, "-c", SHORT_OF.format(error=error, shortage=shortage), *large[3:]]
    assert "Valid: 8000 records" in subprocess.check_output(command, text=True, cwd=ROOT)


STALLED = """
import multiprocessing, sys
from smgw.cli import _cores
def stall(*_, spread):
    list(spread(len, [b""] * 4))
    print(*(each.pid for each in multiprocessing.active_children()), flush=True)
    sys.stdin.read()
_cores.verify, _cores._usable_cores = stall, lambda: 2
_cores.verify_on_all_cores(bytes(10**7), [], None)
"""


def test_no_worker_outlives_a_command_that_is_killed():
    def is_running(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
        except OSError:
            return False

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", STALLED], cwd=ROOT, **pipes) as command:
        workers = command.stdout.readline().split()
        assert workers and all(map(is_running, workers))
        command.kill()
        wait_for(lambda: not any(map(is_running, workers)))
