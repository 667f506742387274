"""Replaces the gateway's keys in operation. Each change is a record."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from audit.encoding import b64
from audit.receipt import Receipt
from audit.schema.record_pb2 import KEY_CHANGED, KEY_PREPARED, Event, Record
from audit.signer import Signer
from audit.succession import name_successor
from profiles.refusal import Conflict, NotFound, Unavailable
from profiles.strict_json import JsonObject
from smgw.config import Config
from smgw.key_files import KeyFiles, KeySet, Kind, generate, to_pem
from smgw.keys import KEY_IN_USE, Keys, signer_of, token_of
from smgw.security_module import TokenSigner
from smgw.signals import Signal
from smgw.store.store import KEY_CHANGES, Store

log = logging.getLogger(__name__)


class KeyChange:
    def __init__(self, config: Config, keys: Keys, store: Store) -> None:
        self._gateway_id, self._token = config.gateway_id, token_of(config)
        self._keys, self._store, self._files = keys, store, KeyFiles(config.folder)
        self._lock = asyncio.Lock()
        self._next_tls: KeySet | None = None
        self.tls_changed: Signal[[]] = Signal()

    async def start(self) -> None:
        """Finishes what a power cut interrupted, and moves into a newly configured module."""
        for kind in Kind:
            await self._finish(kind)
        successor = self._files.read_successor(Kind.TLS)
        self._next_tls = None if successor and self._is_in_use(Kind.TLS, successor) else successor
        if self._token and not isinstance(self._keys.evidence, TokenSigner):
            await self._replace(Kind.EVIDENCE, "a security module was configured")

    def describe(self) -> JsonObject:
        listed = {
            "tls_pem": [each.certificate for each in self._keys.tls],
            "next_tls_pem": self._next_tls.certificates if self._next_tls else [],
            "evidence_pem": self._keys.evidence_certificates,
            "encryption_pem": [self._keys.encryption.certificate],
        }
        return {
            **{name: to_pem(each).decode() for name, each in listed.items() if each},
            "security_module": isinstance(self._keys.evidence, TokenSigner),
        }

    async def prepare_tls(self) -> JsonObject:
        """Everyone pins the TLS certificates, so the next ones are shown before they are used."""
        return await self._alone(self._prepare_tls)

    async def replace(self, kind: str) -> JsonObject:
        if kind not in tuple(Kind):
            raise NotFound(f"path: the keys are {', '.join(Kind)}")
        return await self._alone(lambda: self._replace(Kind(kind), "the GWA asked for it"))

    async def _alone(self, step: Callable[[], Coroutine[Any, Any, Receipt]]) -> JsonObject:
        async def run() -> JsonObject:
            async with self._lock:
                try:
                    receipt = await step()
                except OSError as error:
                    raise Unavailable(f"no key can be made right now: {error}") from None
                return {**self.describe(), "receipt": receipt.to_json()}

        # A client that leaves must not stop it between the record and the files.
        return await asyncio.shield(run())

    async def _prepare_tls(self) -> Receipt:
        successor = await asyncio.to_thread(self._successor, Kind.TLS)
        shown = [*(each.certificate for each in self._keys.tls), *successor.certificates]
        await asyncio.to_thread(self._files.publish_tls, shown)
        self._next_tls = successor
        return await self._store.commit(
            self._store.change(_record(KEY_PREPARED, Kind.TLS, successor))
        )

    async def _replace(self, kind: Kind, reason: str) -> Receipt:
        if kind is Kind.TLS and self._next_tls is None:
            raise Conflict("tls: prepare the next keys first, and let every client trust them")
        successor = await asyncio.to_thread(self._successor, kind)
        record = _record(KEY_CHANGED, kind, successor)
        record.reason = reason
        signer = None
        if kind is Kind.EVIDENCE:
            signer = await asyncio.to_thread(signer_of, successor, self._token)
            old = self._keys.evidence
            record.signed = await asyncio.to_thread(name_successor, signer.certificate, old)
        change = self._store.change(record)
        change.put(KEY_IN_USE, kind, {"fingerprint": successor.fingerprint.hex()})
        if signer:
            number = len(self._store.key_changes) + 1
            change.put(KEY_CHANGES, f"{number:08}", {"statement": b64(record.signed)})
            self._store.sign_with(change, signer)
        change.then(lambda: self._use(kind, successor, signer))
        receipt = await self._store.commit(change)
        await self._finish(kind)
        return receipt

    def _use(self, kind: Kind, successor: KeySet, signer: Signer | None) -> None:
        if signer:
            self._keys.evidence = signer
            self._keys.evidence_certificates.insert(0, signer.certificate)
        elif kind is Kind.ENCRYPTION:
            self._keys.encryption = successor.identities[0]
        else:
            self._keys.tls, self._next_tls = list(successor.identities), None
            self.tls_changed()

    def _successor(self, kind: Kind) -> KeySet:
        """One that an earlier attempt left is taken, so that retries cannot fill a token."""
        left = self._files.read_successor(kind)
        in_token = kind is Kind.EVIDENCE and self._token is not None
        if left and self._is_in_use(kind, left):
            self._files.write(kind, left)
        elif left and in_token != bool(left.identities):
            return left
        names = self._keys.tls[0].certificate.extensions.get_extension_for_class(
            x509.SubjectAlternativeName
        )
        hosts = [str(name.value) for name in names.value]
        successor = generate(kind, self._gateway_id, hosts, self._token)
        self._files.write_successor(kind, successor)
        return successor

    async def _finish(self, kind: Kind) -> None:
        try:
            if (left := self._files.read_successor(kind)) and self._is_in_use(kind, left):
                await asyncio.to_thread(self._files.write, kind, left)
        except OSError as error:
            log.error("the new %s key is in use, but its files are not in place: %s", kind, error)

    def _is_in_use(self, kind: Kind, keys: KeySet) -> bool:
        in_use = {
            Kind.TLS: self._keys.tls[0].certificate,
            Kind.EVIDENCE: self._keys.evidence.certificate,
            Kind.ENCRYPTION: self._keys.encryption.certificate,
        }
        return keys.certificates[0] == in_use[kind]


def _record(event: Event, kind: Kind, keys: KeySet) -> Record:
    return Record(
        event=event,
        certificate=keys.certificates[0].public_bytes(Encoding.DER),
        fingerprint=keys.fingerprint,
        details={"key": kind, "kept_in": "file" if keys.identities else "security module"},
    )
