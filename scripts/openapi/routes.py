"""The routes of both HTTPS APIs. A test holds them against a running gateway."""

from typing import NamedTuple

from google.protobuf.message import Message

from audit.query import EVIDENCE_PARAMETERS, LOG_PARAMETERS
from audit.schema.record_pb2 import Record
from profiles.schema.file_pb2 import FetchOrder
from profiles.schema.gwa_pb2 import Successor
from profiles.schema.han_services_pb2 import GwaTime, Proxy
from profiles.schema.link_pb2 import LinkCommand
from profiles.schema.profile_pb2 import Ack, Limit, Profile
from profiles.schema.setup_pb2 import Device, Meter, User
from profiles.schema.tariff_pb2 import Tariff
from scripts.openapi.schemas import COUNT, FLAG, ID, TEXT, TIME, Json, listing, ref, shape

CMS, BYTES, HTML = "application/pkcs7-mime", "application/octet-stream", "text/html"


class Route(NamedTuple):
    method: str
    path: str
    summary: str
    # A JSON schema, or the media type of anything else.
    answer: Json | str = shape()
    body: type[Message] | str | None = None
    query: tuple[str, ...] = ()
    statuses: tuple[int, ...] = (200,)


MESSAGES = (Record, Limit)
_STATE = {"enum": ["PENDING", "FETCHED", "CONFIRMED", "REFUSED", "WITHDRAWN"]}
_VALUE = shape(obis=TEXT, value={"type": "number"}, unit={"type": ["string", "null"]})
ANSWERS = {
    "Problem": shape(type=TEXT, title=TEXT, status=COUNT, detail=TEXT),
    "Receipt": shape(
        number=COUNT, proof=listing(TEXT), checkpoint=TEXT, tree_size=COUNT, sealed=TEXT
    ),
    "Clock": shape(time=TIME, trusted=FLAG, synchronised=FLAG, legal_time=FLAG),
    "UserState": shape(name=ID, has_password=FLAG, certificate_pem_=TEXT),
    "DeviceState": shape(
        cls_id=ID,
        paired=FLAG,
        reachable=FLAG,
        last_seen={"type": ["string", "null"]},
        limits=listing(ref("Limit")),
    ),
    "MeterState": shape(meter_id=ID, values=listing(_VALUE), time_=TIME, faults_=listing(TEXT)),
    "ProfileState": shape(
        id=ID, revision=COUNT, cls_id=ID, state=_STATE, profile_sha256=TEXT, received_at=TIME
    ),
    "FileState": shape(file=ID, sha256=TEXT, size=COUNT, state=_STATE, received_at=TIME),
    "TariffState": shape(id=ID, meter_id=ID, stage_=ID, next_change_=TIME),
    "ProxyState": shape(cls_id=ID, address=TEXT, open_channels=COUNT),
}
QUERY = {
    "cls_id": (ID, "Only this device"),
    "market_id": (ID, "Only this location"),
    "from": (TIME, "From this time on"),
    "until": (TIME, "Before this time"),
    "after": (COUNT, "Behind this record number"),
    "before": (COUNT, "Before this record number"),
    "limit": (COUNT | {"minimum": 1, "default": 1000}, "At most so many records"),
    "wait_s": (
        {"type": "number", "minimum": 0, "maximum": 3600},
        "Wait so long for a first record",
    ),
    "event": (TEXT, "Only these events, separated by commas"),
    "newest_first": (FLAG, "In descending order"),
    "since_size": (COUNT, "An older tree size, to prove that the log has only grown"),
    "sha256": (TEXT, "Take the file only if it has this hash"),
}

_RECEIPTED = shape(receipt=ref("Receipt"))
_ORDERED = shape(id=ID, revision=COUNT, receipt=ref("Receipt"))
_FILES = shape(files=listing(ref("FileState")))
_FILE = "/v1/devices/{cls_id}/files/{name}"
_NEW = (200, 201)
_LOG = [
    Route(
        "get",
        "/v1/log",
        "Records, oldest first",
        shape(records=listing(ref("Record"))),
        query=LOG_PARAMETERS,
    ),
    Route("get", "/v1/evidence", "A signed evidence file", CMS, query=EVIDENCE_PARAMETERS),
    Route("get", "/v1/keys", "The gateway's certificates"),
]


def _collection(name: str, id_field: str, kind: type[Message]) -> list[Route]:
    one, state, noun = (
        f"/v1/{name}/{{{id_field}}}",
        ref(f"{kind.__name__}State"),
        kind.__name__.lower(),
    )
    return [
        Route("get", f"/v1/{name}", f"All {name}", shape(**{name: listing(state)})),
        Route("get", one, f"One {noun}", state),
        Route("put", one, f"Set a {noun} up, or replace its settings", state, kind, statuses=_NEW),
        Route("delete", one, f"Remove a {noun}", _RECEIPTED),
    ]


WAN = [
    Route(
        "get",
        "/v1/status",
        "The gateway's state",
        shape(
            gateway_id=ID,
            version=TEXT,
            clock=ref("Clock"),
            log_size=COUNT,
            recording=FLAG,
            devices=listing(ref("DeviceState")),
            meters=listing(ref("MeterState")),
            warnings=listing(TEXT),
        ),
    ),
    Route("get", "/v1/metrics", "The status for Prometheus", "text/plain"),
    Route("get", "/metrics", "The same, where Prometheus looks by default", "text/plain"),
    *_collection("users", "name", User),
    *_collection("devices", "cls_id", Device),
    Route(
        "delete",
        "/v1/devices/{cls_id}/pairing",
        "Forget a key that was pinned on first use",
        _RECEIPTED,
    ),
    *_collection("meters", "meter_id", Meter),
    Route(
        "get",
        "/v1/profiles",
        "Profiles that have not ended",
        shape(profiles=listing(ref("ProfileState"))),
        query=("cls_id",),
    ),
    Route("get", "/v1/profiles/{id}", "A profile with its points", ref("ProfileState")),
    Route(
        "put",
        "/v1/profiles/{id}",
        "Order a profile, or its next revision",
        _ORDERED,
        Profile,
        statuses=_NEW,
    ),
    Route("delete", "/v1/profiles/{id}", "Withdraw a profile", _ORDERED),
    *_LOG,
    Route(
        "get",
        "/v1/checkpoint",
        "The latest signed checkpoint",
        shape(checkpoint=TEXT, tree_size=COUNT, root_hash=TEXT),
        query=("since_size",),
    ),
    Route("get", "/v1/devices/{cls_id}/files", "A device's files", _FILES),
    Route("get", _FILE, "A file's state", ref("FileState")),
    Route("put", _FILE, "Provide a file", ref("FileState"), BYTES, ("sha256",), _NEW),
    Route(
        "post", f"{_FILE}/fetch", "Have a file fetched", ref("FileState"), FetchOrder, statuses=_NEW
    ),
    Route("delete", _FILE, "Remove a file", _RECEIPTED),
    Route(
        "post",
        "/v1/devices/{cls_id}/commands",
        "Send a point list's command",
        _RECEIPTED,
        LinkCommand,
        statuses=(202,),
    ),
    *_collection("tariffs", "id", Tariff),
    *_collection("proxies", "id", Proxy),
    Route(
        "post",
        "/v1/proxies/{id}/channels",
        "Open a channel towards the device",
        _RECEIPTED,
        statuses=(201,),
    ),
    Route("post", "/v1/time", "Compare the clocks", ref("Clock"), GwaTime),
    Route("get", "/v1/gwa", "The GWA and its successor"),
    Route("put", "/v1/gwa/successor", "Name the next GWA", body=Successor, statuses=_NEW),
    Route("delete", "/v1/gwa/successor", "Withdraw that"),
    Route("post", "/v1/keys/tls/prepare", "Make the next TLS keys"),
    Route("post", "/v1/keys/{kind}/replace", "Replace the evidence, encryption or tls key"),
]

HAN = [
    Route(
        "get",
        "/v1/control",
        "Device: its limits and profiles",
        shape(cls_id=ID, limits=listing(ref("Limit")), profiles=listing(ref("ProfileState"))),
    ),
    Route(
        "get",
        "/v1/profiles/{id}",
        "Device: a profile",
        shape(id=ID, revision=COUNT, gateway_id=ID, profile_sha256=TEXT),
    ),
    Route("post", "/v1/acks", "Device: answer a profile or a file", ref("Receipt"), Ack),
    Route("post", "/v1/heartbeat", "Device: a sign of life", ref("Clock")),
    Route("get", "/v1/files", "Device: its files", _FILES),
    Route(
        "get", "/v1/files/{name}", "Device: a file, with ETag and Range", BYTES, statuses=(200, 206)
    ),
    Route("get", "/v1/meters", "The caller's meters", shape(meters=listing(ref("MeterState")))),
    Route("get", "/v1/tariff", "The caller's tariffs", shape(tariffs=listing(ref("TariffState")))),
    Route("get", "/v1/tariff/{id}", "One of them, with its points", ref("TariffState")),
    Route("get", "/v1/time", "The gateway's time", ref("Clock")),
    Route("get", "/mqtt", "MQTT over WebSocket", BYTES, statuses=(101,)),
    *_LOG,
    Route("get", "/v1/log.csv", "Consumer: the log for a spreadsheet", "text/csv"),
    Route("get", "/", "Consumer: the portal, whose pages lie under /portal/", HTML),
    Route("get", "/json/metering/{kind}", "Consumer: ids, for origin or derived", listing(TEXT)),
    Route(
        "get", "/json/metering/origin/{id}/extended", "Consumer: values, as EMH gateways give them"
    ),
    Route("get", "/json/metering/derived/{id}", "Consumer: the meter of a contract"),
]
