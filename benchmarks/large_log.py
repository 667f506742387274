"""Fills a gateway folder with years of records, through the gateway's own store."""

import os
import random
from contextlib import closing

from audit.checkpoint import CheckpointSigner
from audit.schema import record_pb2 as events
from audit.schema.record_pb2 import Record
from profiles.document import profile_document, profile_sha256
from profiles.schema.profile_pb2 import AD_HOC_LIMIT, CONSUMPTION, Ack, Point, Profile
from profiles.schema.verdict_pb2 import Measurement, Reading
from profiles.times import SECOND, Micros
from profiles.verdict import judge
from smgw.clock import Clock
from smgw.config import load_config
from smgw.folder import Folder
from smgw.keys import load_keys
from smgw.store.appender import Appender
from smgw.store.change import Change
from smgw.store.database import connect
from smgw.usecases.revisions import KIND as REVISION

DEVICES = ("wallbox", "heat-pump", "battery", "inverter")
USER = "anna"
_SPAN = 700 * 86_400 * SECOND
_VERDICTS = 4


def _measure(number: int, time: Micros, gateway_id: str) -> Change:
    """An ad-hoc limit from its order to its release: ten records and one row of state."""
    cls_id, profile_id = DEVICES[number % len(DEVICES)], f"order-{number}"
    order = {
        "cls_id": cls_id,
        "transaction_id": os.urandom(16).hex(),
        "market_id": f"C816417ST{number % len(DEVICES)}7",
        "market_partner_id": "9900000000003",
        "direction": CONSUMPTION,
        "use_case": AD_HOC_LIMIT,
    }
    points = [Point(at=time, power_w=4200)]
    profile = Profile(
        id=profile_id, valid_from=time, valid_until=time + SECOND, points=points, **order
    )
    digest = profile_sha256(profile_document(profile, 1, gateway_id))
    change = Change(time, True)

    def add(event: events.Event, **fields: object) -> Record:
        about = {"operator": USER, "profile_id": profile_id, "revision": 1, **order, **fields}
        # No two alike, as in a real log: an export could format equal times once.
        at = time + 1001 * len(change.records)
        return change.record(Record(event=event, time=at, clock_trusted=True, **about))

    received = add(events.PROFILE_RECEIVED, profile=profile, profile_sha256=digest, power_w=4200)
    add(events.LIMIT_CHANGED, limited=True, power_w=4200)
    add(events.DEVICE_NOTIFIED)
    add(events.PROFILE_FETCHED)
    ack = Ack(profile_id=profile_id, revision=1, accepted=True)
    answer = add(events.PROFILE_CONFIRMED, ack=ack, profile_sha256=digest, fingerprint=digest)
    register, start = 150_000_001 + 3000 * number, time - 61 * _VERDICTS * SECOND
    last = Reading(time=start, value=register, scaler=-1, seconds_index=600 * number)
    for _ in range(_VERDICTS):
        first, last = (
            last,
            Reading(
                time=last.time + 60 * SECOND + random.randrange(9999),
                value=last.value + random.randrange(600),
                scaler=-1,
                seconds_index=last.seconds_index + 60,
            ),
        )
        measurement = Measurement(
            first=first,
            last=last,
            until=last.time,
            allowed_w=4410,
            dedicated=True,
            **{"from": first.time},
        )
        mean = judge(measurement)[2]
        measurement.mean_power_min_w, measurement.mean_power_max_w = mean.min_w, mean.max_w
        measurement.delivered_at, measurement.confirmed_at = start - 7001, start - 3001
        measurement.delivered = measurement.confirmed = True
        add(
            events.LIMIT_KEPT,
            measurement=measurement,
            mean_power_w=mean.w,
            power_w=4200,
            meter_id="1EMH0010599732",
        )
    add(events.LIMIT_CHANGED, limited=False)
    progress = dict.fromkeys(("notified_at", "fetched_at", "answered_at"), time)
    row = {"record": received, **progress, "accepted": True, "answers": [answer]}
    change.put(REVISION, f"{profile_id}/{1:010d}", row, time + SECOND)
    return change


def fill(folder: Folder, records: int) -> None:
    """For a folder that has never run. The records are `USER`'s, over `DEVICES`, up to now."""
    config = load_config(folder)
    keys, now, measures = load_keys(config), Clock().now() - 10 * SECOND, records // (6 + _VERDICTS)
    with closing(connect(folder.database)) as db:
        signer = CheckpointSigner(config.gateway_id, keys.evidence)
        appender = Appender(db, signer, keys.secret, keys.evidence_certificates)
        for start in range(0, measures, 100):
            numbers = range(start, min(start + 100, measures))
            times = [
                now - _SPAN * (measures - 1 - number) // measures // SECOND * SECOND
                for number in numbers
            ]
            appender.append(
                [_measure(*pair, config.gateway_id) for pair in zip(numbers, times, strict=True)]
            )
