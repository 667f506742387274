"""Forgeries by the strongest forger: whoever holds the gateway's own key and database."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from io import BytesIO

import pytest

from audit import cms
from audit.checkpoint import CheckpointSigner, open_checkpoint
from audit.encoding import b64, unb64
from audit.errors import EvidenceError
from audit.evidence_file import EvidenceWriter, Heading
from audit.leaf import open_sealed
from audit.merkle import Frontier
from audit.query import Scope
from audit.receipt import verify_receipt
from audit.schema.record_pb2 import LIMIT_KEPT, PROFILE_CONFIRMED, PROFILE_RECEIVED, Record
from audit.signer import KeySigner
from profiles.document import profile_document, profile_sha256
from smgw.store.records import RecordTable
from smgw.tls.certificates import load_identity, make_identity
from tests.support import openssl
from tests.support.gateway import ThreadGateway, ok


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with ThreadGateway(tmp_path_factory.mktemp("site")) as gateway:
        gateway.add_user("anna")
        gateway.add_device(operator="anna")
        gateway.add_device("heat-pump")
        for number in range(4):
            gateway.advance(10)
            gateway.order(f"p{number}", 4200 + number, market_id=f"M{number % 2}")
            gateway.order(f"other{number}", cls_id="heat-pump", transaction_id="not for anna")
            ack = {"profile_id": f"p{number}", "revision": 1, "accepted": True}
            ok(gateway.https("wallbox").post("/v1/acks", json=ack))
        gateway.key = load_identity(gateway.evidence_crt, gateway.folder.keys / "evidence.key")
        yield gateway


def content(evidence):
    return json.loads(cms.open_signed(evidence).content)


def signed_again(site, document):
    """Spelt as the gateway spells it, which the verifier reads without parsing it whole."""
    text = json.dumps(document, separators=(",", ":"))
    return cms.sign(text.encode(), site.key.certificate, site.key.key)


def test_openssl_verifies_it_and_shows_the_logs_records(site):
    document = json.loads(openssl.verify(site.evidence(), site.evidence_crt))
    assert document["records"] == site.log()
    assert site.verify(signed_again(site, document))["valid"]


def both(change):
    return lambda document: [change(document[name]) for name in ("records", "sealed")]


def swap(items):
    items[3], items[4] = items[4], items[3]


def reseal(document):
    sealed = unb64(document["sealed"][3])
    record = open_sealed(sealed)[0]
    record.power_w = document["records"][3]["power_w"] = 11000
    document["sealed"][3] = b64(sealed[:16] + record.SerializeToString())


def hide_as_stub(document):
    del document["records"][3]
    document["stubs"].append(open_sealed(unb64(document["sealed"].pop(3)))[1].to_stub())


FORGERIES = {
    "changed": (
        lambda document: document["records"][3].update(power_w=11000),
        "is not what the log holds",
    ),
    "changed with its bytes": (reseal, "do not hash to the checkpoint's root"),
    "a field added": (
        lambda document: document["records"][3].update(note="x"),
        "is not what the log holds",
    ),
    "dropped": (lambda document: document["records"].pop(3), "is not what the log holds"),
    "dropped with its bytes": (both(lambda items: items.pop(3)), "proof|root"),
    "hidden as a stub": (hide_as_stub, "in the file's scope but is not shown"),
    "reordered": (lambda document: swap(document["records"]), "is not what the log holds"),
    "reordered with its bytes": (both(swap), "proof|order"),
    "inserted": (
        lambda document: document["records"].append(document["records"][3]),
        "shows .* and proves",
    ),
    "inserted with its bytes": (both(lambda items: items.insert(3, items[3])), "out of order"),
    "tail cut": (lambda document: document["records"].pop(), "shows .* and proves"),
    "tail cut with its bytes": (both(list.pop), "proof"),
    "another gateway named": (
        lambda document: document.update(gateway_id="x"),
        "not its checkpoint's",
    ),
    "no checkpoint": (lambda document: document.pop("checkpoint"), "malformed"),
    "a later format": (lambda document: document.update(format=2), "has format 2"),
}


@pytest.mark.parametrize("query", [{}, {"cls_id": "wallbox"}], ids=["whole log", "one device"])
@pytest.mark.parametrize("name", FORGERIES)
def test_a_forged_file_signed_with_the_real_key_is_caught(site, name, query):
    forge, cause = FORGERIES[name]
    forge(document := content(site.evidence(**query)))
    report = site.verify(signed_again(site, document))
    assert not report["valid"] and not report["complete"]
    assert re.search(cause, report["error"])


def test_a_changed_byte_and_another_gateways_key_are_caught(site):
    evidence = site.evidence()
    assert not site.verify(evidence.replace(b"4200", b"9200", 1))["valid"]
    other = make_identity(f"{site.id} evidence")
    forged = cms.sign(cms.open_signed(evidence).content, other.certificate, other.key)
    assert "not trusted" in site.verify(forged)["error"]
    for junk in (b"", b"{}", evidence[:-1]):
        assert not site.verify(junk)["valid"]


def written(site, heading, node, sealed_records):
    writer = EvidenceWriter(heading, node, BytesIO)
    writer.add(sealed_records)
    writer.finish()
    writer.sign(KeySigner(site.key.certificate, site.key.key))
    return b"".join(writer.chunks())


@pytest.mark.parametrize(
    ("who", "query"),
    [
        (None, {}),
        (None, {"cls_id": "wallbox"}),
        (None, {"market_id": "M1"}),
        (None, {"cls_id": "wallbox", "from": -25, "until": -5}),
        (None, {"from": -25, "until": -5}),
        (None, {"cls_id": "wallbox", "after": 9}),
        (None, {"cls_id": "wallbox", "from": 100}),
        ("anna", {}),
        ("anna", {"from": -15}),
    ],
)
def test_leaving_out_any_record_or_stub_shows_even_with_a_sound_proof(site, who, query):
    query = {
        name: site.at(value) if name in ("from", "until") else value
        for name, value in query.items()
    }
    document = content(site.evidence(who and site.https(who), **query))
    checkpoint = open_checkpoint(document["checkpoint"], [site.key.certificate])
    heading = Heading(checkpoint, 0, Scope.from_json(document["scope"]), document["last_counters"])
    numbers = sorted(each["number"] for each in document["records"] + document["stubs"])
    with closing(sqlite3.connect(site.folder.database)) as db:
        table = RecordTable(db)

        def without(left_out):
            kept = [table.get(number)[1] for number in numbers if number != left_out]
            return site.verify(written(site, heading, table.node, kept))

        assert without(None)["complete"]
        for number in numbers:
            assert "missing" in without(number).get("error", ""), number


def test_an_extract_reveals_nothing_of_other_devices_or_locations(site):
    for evidence in (site.evidence(site.https("anna")), site.evidence(market_id="M1")):
        document = content(evidence)
        everything = json.dumps(document).encode() + b"".join(map(unb64, document["sealed"]))
        assert b"heat-pump" not in everything and b"not for anna" not in everything
    assert b'"M0"' not in everything and document["stubs"]


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (
            Record(event=PROFILE_RECEIVED, power_w=0, profile={"points": [{"power_w": 1}]}),
            "contradicts",
        ),
        (Record(event=PROFILE_CONFIRMED, signed=b"\x30\x00"), "record 1"),
        (
            Record(
                event=LIMIT_KEPT,
                mean_power_w=1000,
                measurement={
                    "allowed_w": 4410,
                    "first": {"value": 1, "time": 0},
                    "last": {"value": 201, "time": 60_000_000},
                },
            ),
            "does not follow from its readings",
        ),
    ],
)
def test_a_record_must_agree_with_what_it_carries(site, record, cause):
    record.number, record.time = 1, 0
    record.profile_sha256 = profile_sha256(profile_document(record.profile, 0, site.id))
    tree = Frontier()
    tree.append(open_sealed(sealed := bytes(16) + record.SerializeToString())[1].hash)
    signer = CheckpointSigner(site.id, KeySigner(site.key.certificate, site.key.key))
    evidence = written(site, Heading(signer.sign(1, tree.root()), 0, Scope(), {}), None, [sealed])
    assert cause in site.verify(evidence)["error"]


def test_history_rewritten_or_cut_and_signed_again_shows_against_anything_older(gateway, tmp_path):
    gateway.add_device()
    gateway.stop()
    shutil.copytree(gateway.folder.data, tmp_path / "before")
    answer = gateway.start().order("p", 4200)
    size = answer["receipt"]["tree_size"]
    olders = {
        "evidence": gateway.evidence(cls_id="wallbox"),
        "receipt": json.dumps(answer).encode(),
        "checkpoint": gateway.wan.get("/v1/checkpoint").content,
        "note": gateway.wan.get("/v1/checkpoint", headers={"Accept": "text/plain"}).content,
    }

    def since_each(**query):
        for name, older in olders.items():
            (tmp_path / name).write_bytes(older)
            yield gateway.verify(gateway.evidence(**query), "--since", tmp_path / name)

    gateway.order("q")
    for query in ({}, {"since_size": size, "cls_id": "nobody"}):
        assert all(report["grew_since_size"] == size for report in since_each(**query))
    assert all(f"since_size={size}" in report["error"] for report in since_each(cls_id="nobody"))

    gateway.stop()
    shutil.rmtree(gateway.folder.data)
    shutil.copytree(tmp_path / "before", gateway.folder.data)
    gateway.start()
    assert all("cut or rolled back" in report["error"] for report in since_each())
    assert gateway.wan.get("/v1/evidence", params={"since_size": size}).status_code == 409
    gateway.order("p", 11000)
    gateway.order("q")
    assert gateway.verify(gateway.evidence())["valid"]
    for query in ({}, {"since_size": size}):
        assert all("rewritten" in report["error"] for report in since_each(**query))


def test_a_receipt_proves_its_record(site):
    receipt = site.order("p0", 4200, market_id="M0", start=-30, end=3570)["receipt"]
    record, _ = verify_receipt(receipt, [site.key.certificate])
    assert (record.profile_id, record.revision, record.power_w) == ("p0", 1, 4200)
    for spoilt in (
        {"number": 1},
        {"proof": receipt["proof"][1:]},
        {"sealed": b64(bytes(16) + unb64(receipt["sealed"])[16:])},
    ):
        with pytest.raises(EvidenceError):
            verify_receipt(receipt | spoilt, [site.key.certificate])
