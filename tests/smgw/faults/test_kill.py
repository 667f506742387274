"""`kill -9` under load. `make soak` runs 200 rounds."""

import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx

from audit.certificates import load_certificates
from audit.receipt import verify_receipt
from tests.support.gateway import ok

ROUNDS = int(os.environ.get("KILL_ROUNDS", "3"))
DEVICES = ("wallbox", "heat-pump", "battery")


def load(gateway, cls_id, chance, receipts, progress):
    device = gateway.https(cls_id)
    with suppress(httpx.TransportError):
        while True:
            profile = gateway.profile(chance.randrange(11000), cls_id=cls_id, end=None)
            answer = ok(gateway.wan.put(f"/v1/profiles/{cls_id}", json=profile))
            receipts.append(answer["receipt"])
            ack = {"profile_id": cls_id, "revision": answer["revision"], "accepted": True}
            receipts.append(ok(device.post("/v1/acks", json=ack)))
            progress.release()


def test_nothing_acknowledged_is_lost_and_state_and_evidence_agree(process):
    chance, trusted = random.Random(14), load_certificates(process.evidence_crt.read_bytes())
    for cls_id in DEVICES:
        process.add_device(cls_id)
        process.order(cls_id, cls_id=cls_id, end=None)
    seen = 0
    for _ in range(ROUNDS):
        receipts, progress = [], threading.Semaphore(0)
        with ThreadPoolExecutor() as pool:
            workers = [
                pool.submit(load, process, each, random.Random(chance.random()), receipts, progress)
                for each in DEVICES
            ]
            for _ in range(chance.randrange(1, 20)):
                assert progress.acquire(timeout=30)
            # Not a wait for anything: it spreads the kill over the phases of a commit.
            threading.Event().wait(chance.random() / 100)
            process.kill()
        for worker in workers:
            worker.result()
        assert process.check().exit_code == 0
        evidence = process.restart().verified(after=seen)
        for receipt in receipts:
            record, checkpoint = verify_receipt(receipt, trusted)
            assert evidence.records[record.number - seen - 1] == record
        evidence.check_grew_from(checkpoint)
        seen = evidence.checkpoint.size
        assert "without a stop" in process.log("GATEWAY_STARTED")[-1]["reason"]
        for cls_id in DEVICES:
            last = {
                each["event"]: each
                for each in reversed(process.log(cls_id=cls_id, newest_first="true", limit=60))
            }
            received, shown = (
                last["PROFILE_RECEIVED"],
                ok(process.wan.get(f"/v1/profiles/{cls_id}")),
            )
            is_confirmed = last.get("PROFILE_CONFIRMED", {}).get("revision") == received["revision"]
            assert (shown["revision"], shown["state"] == "CONFIRMED") == (
                received["revision"],
                is_confirmed,
            )
            limit = ok(process.https(cls_id).get("/v1/control"))["limits"][0]
            assert limit["power_w"] == received["power_w"] == last["LIMIT_CHANGED"]["power_w"]
