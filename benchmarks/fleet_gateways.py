"""Simulated gateways for the fleet benchmark.

Each dials in over TLS with a key of its own, checks the GWA's signature, and keeps a real Merkle
log with signed checkpoints, in memory. Its device confirms every profile a moment later.
"""

import asyncio
import contextlib
import os
import time

from aiohttp import web

from audit import cms, merkle
from audit.checkpoint import CheckpointSigner
from audit.encoding import b64
from audit.leaf import SALT_SIZE, Leaf
from audit.receipt import Receipt
from audit.schema import record_pb2 as events
from audit.schema.record_pb2 import Record
from audit.signer import KeySigner
from profiles import mapping
from profiles.schema.profile_pb2 import Profile
from smgw.tls.certificates import Identity
from smgw.tls.context import client_context
from wan.dial.dialer import Dialer, Timing

# Long enough for the service to be waiting for it, as it would be for a real device.
DEVICE_ANSWERS_AFTER_S = 0.2


class SimulatedGateway:
    def __init__(self, name: str, identity: Identity) -> None:
        self._identity = identity
        self._signer = CheckpointSigner(name, KeySigner(identity.certificate, identity.key))
        self._tree = merkle.Frontier()
        self._nodes: dict[tuple[int, int], bytes] = {}
        self._answers: list[Record] = []
        self._answered = asyncio.Event()
        self._append(Record(event=events.GATEWAY_STARTED))

    async def dial(self, url: str, gwa: bytes) -> None:
        context = client_context([self._identity], admit=gwa.__eq__)
        server = web.Server(self._answer, access_log=None, handler_cancellation=True)
        await Dialer(url, lambda: context, server, Timing(longest_retry_s=2)).run()

    def _node(self, level: int, end: int) -> bytes:
        return self._nodes[level, end]

    def _append(self, record: Record) -> Receipt:
        record.number, record.time = self._tree.size + 1, time.time_ns() // 1000
        sealed = os.urandom(SALT_SIZE) + record.SerializeToString()
        for level, node in enumerate(self._tree.append(Leaf.of(record, sealed).hash)):
            self._nodes[level, record.number] = node
        self._checkpoint = self._signer.sign(record.number, self._tree.root())
        proof = merkle.inclusion_proof(record.number - 1, record.number, self._node)
        return Receipt(record.number, sealed, proof, self._checkpoint)

    def _confirm(self, profile_id: str) -> None:
        self._answers.append(
            Record(event=events.PROFILE_CONFIRMED, profile_id=profile_id, revision=1)
        )
        self._append(self._answers[-1])
        self._answered.set()

    async def _answer(self, request: web.BaseRequest) -> web.Response:
        if request.method == "PUT":
            profile = mapping.parse(Profile, cms.open_signed(await request.read()).content)
            receipt = self._append(Record(event=events.PROFILE_RECEIVED, profile=profile))
            asyncio.get_running_loop().call_later(DEVICE_ANSWERS_AFTER_S, self._confirm, profile.id)
            return web.json_response({"revision": 1, "receipt": receipt.to_json()})
        if request.path == "/v1/log":
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._answered.wait(), int(request.query["wait_s"]))
            news = [each for each in self._answers if each.number > int(request.query["after"])]
            return web.json_response({"records": list(map(mapping.to_json, news))})
        if request.path == "/v1/checkpoint":
            size = self._checkpoint.size
            proof = merkle.consistency_proof(
                int(request.query.get("since_size", size)), size, self._node
            )
            return web.json_response(
                {
                    "checkpoint": self._checkpoint.note,
                    "consistency": {"proof": list(map(b64, proof))},
                }
            )
        return web.json_response({"profiles": []})
