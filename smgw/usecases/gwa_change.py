"""Hands the gateway to another GWA, or to the same one's next certificate or address.

The GWA names a successor and stays in charge until that one makes its first request. So a wrong
certificate or address locks nobody out.
"""

import asyncio
import logging
from dataclasses import dataclass

from cryptography.hazmat.primitives.serialization import Encoding

from audit.encoding import b64, unb64
from audit.schema.record_pb2 import GWA_CHANGED, GWA_NOMINATED, Event, Record
from profiles import mapping
from profiles.refusal import Conflict, Forbidden, Invalid, NotFound, Refusal
from profiles.schema.gwa_pb2 import Successor
from profiles.strict_json import JsonObject
from profiles.times import format_time
from smgw.clock import Clock
from smgw.config import Config
from smgw.folder import write_durably
from smgw.keys import Keys
from smgw.signals import Signal
from smgw.store.change import Change
from smgw.store.store import Store
from smgw.usecases.access import Access
from smgw.usecases.pins import Credential, credential, credential_from_pem, to_pem
from smgw.usecases.signed_input import Opened, open_input
from wan.address import check_url

log = logging.getLogger(__name__)

_KIND = "gwa"
# The last is what the local configuration said when it was last read.
_CURRENT, _SUCCESSOR, _CONFIGURED = "current", "successor", "configured"


@dataclass(frozen=True)
class Gwa:
    credential: Credential
    # None: the gateway does not dial out.
    url: str | None

    @classmethod
    def from_row(cls, row: JsonObject) -> "Gwa":
        return cls(credential(unb64(row["certificate"])), row["url"])

    def to_row(self) -> JsonObject:
        return {"certificate": b64(self.credential.der), "url": self.url}

    def describe(self) -> JsonObject:
        return {
            "certificate_pem": to_pem(self.credential),
            **({"url": self.url} if self.url else {}),
        }

    def record(self, event: Event, reason: str) -> Record:
        known = self.credential
        return Record(
            event=event, reason=reason, certificate=known.der, fingerprint=known.fingerprint
        )


class GwaChange:
    def __init__(
        self,
        config: Config,
        url: str | None,
        keys: Keys,
        store: Store,
        clock: Clock,
        access: Access,
    ) -> None:
        self._config, self._keys, self._store = config, keys, store
        self._clock, self._access = clock, access
        self._lock = asyncio.Lock()
        self._configured = Gwa(credential(keys.gwa.public_bytes(Encoding.DER)), url)
        self.current = self._configured
        self.successor: Gwa | None = None
        self.changed: Signal[[]] = Signal()

    async def start(self) -> None:
        """Whatever the operator has edited in the local configuration overrides a handover."""
        stored = {key: Gwa.from_row(row) for key, row in self._store.state.load(_KIND).items()}
        local, before = self._configured, stored.get(_CONFIGURED, self._configured)
        current, successor = stored.get(_CURRENT, local), stored.get(_SUCCESSOR)
        if local.credential not in (before.credential, current.credential):
            wanted = local
        else:
            wanted = current if local.url == before.url else Gwa(current.credential, local.url)
        change = self._store.change()
        if wanted != current:
            change.record(wanted.record(GWA_CHANGED, "the local configuration was edited"))
            change.delete(_KIND, _SUCCESSOR)
            successor = None
        for key, gwa in (_CURRENT, wanted), (_CONFIGURED, local):
            if stored.get(key) != gwa:
                change.put(_KIND, key, gwa.to_row())
        self._store.note(change)
        self._apply(wanted, successor)
        await self._update_file()

    def describe(self) -> JsonObject:
        successor = {"successor": self.successor.describe()} if self.successor else {}
        return self.current.describe() | successor

    def is_successor(self, der: bytes) -> bool:
        """Whether this certificate would take over. One that is out of date would lock all out."""
        known = self.successor.credential if self.successor else None
        return (
            known is not None
            and known.der == der != self.current.credential.der
            and not known.out_of_date(*self._clock.read())
        )

    async def nominate(self, body: bytes) -> tuple[bool, JsonObject]:
        asked_by = self.current
        async with self._lock:
            self._check_still(asked_by)
            try:
                successor, opened = self._read(body)
            except Refusal as refusal:
                self._access.denied(f"a successor of the GWA was refused: {refusal}")
                raise
            if successor == self.successor:
                return False, self.describe()
            is_new = self.successor is None
            record = successor.record(GWA_NOMINATED, "named by the GWA")
            if opened.signed:
                record.signed = opened.signed
            return is_new, await self._commit(self._store.change(record), self.current, successor)

    async def withdraw(self) -> JsonObject:
        async with self._lock:
            if self.successor is None:
                raise NotFound("successor: none has been named")
            record = self.successor.record(GWA_NOMINATED, "withdrawn by the GWA")
            return await self._commit(self._store.change(record), self.current, None)

    async def hand_over(self) -> None:
        """The successor has been heard. Raises `Unavailable` if that cannot be recorded."""
        await asyncio.shield(self._hand_over(self.successor))

    async def _hand_over(self, heard: Gwa | None) -> None:
        async with self._lock:
            if heard and heard == self.successor:
                record = heard.record(GWA_CHANGED, "the successor has taken over")
                await self._commit(self._store.change(record), heard, None)
                await self._update_file()

    def _check_still(self, asked_by: Gwa) -> None:
        if asked_by.credential != self.current.credential:
            raise Forbidden("the successor has taken over")

    def _read(self, body: bytes) -> tuple[Gwa, Opened]:
        opened = open_input(body, self._keys.gwa, "GWA", self._keys.encryption)
        named = mapping.parse(Successor, opened.content)
        if opened.signed and not named.gateway_id:
            raise Invalid("gateway_id: is required in a signed command")
        if not opened.signed and self._config.require_signed_profiles:
            raise Forbidden("signature: this gateway takes only commands that the GWA has signed")
        if named.gateway_id not in ("", own := self._config.gateway_id):
            raise Invalid(f"gateway_id: this is {own}, not {named.gateway_id}")
        known = credential_from_pem(named.certificate_pem)
        if self._clock.trusted and known.not_after < self._clock.now():
            raise Invalid(f"certificate_pem: expired at {format_time(known.not_after)}")
        successor = Gwa(known, self._url(named))
        if successor == self.current:
            raise Conflict("certificate_pem: is the present GWA's, at its present address")
        return successor, opened

    def _url(self, named: Successor) -> str | None:
        if not named.HasField("url"):
            return self.current.url
        if self.current.url is None:
            raise Invalid("url: this gateway does not dial out")
        try:
            return check_url(named.url)
        except ValueError as error:
            raise Invalid(f"url: {error}") from None

    async def _commit(self, change: Change, current: Gwa, successor: Gwa | None) -> JsonObject:
        change.put(_KIND, _CURRENT, current.to_row())
        if successor:
            change.put(_KIND, _SUCCESSOR, successor.to_row())
        else:
            change.delete(_KIND, _SUCCESSOR)
        change.then(lambda: self._apply(current, successor))
        receipt = await self._store.commit(change)
        return {**self.describe(), "receipt": receipt.to_json()}

    def _apply(self, current: Gwa, successor: Gwa | None) -> None:
        self.current, self.successor = current, successor
        self._keys.gwa = current.credential.certificate
        self.changed()

    async def _update_file(self) -> None:
        """So that the folder shows who is in charge, and putting the old file back is an edit."""
        known, path = self.current.credential, self._config.gwa_certificate
        if known == self._configured.credential:
            return
        try:
            await asyncio.to_thread(write_durably, path, to_pem(known).encode())
        except OSError as error:
            log.warning("%s still shows the former GWA: %s", path, error.strerror)
            return
        self._configured = Gwa(known, self._configured.url)
        change = self._store.change()
        change.put(_KIND, _CONFIGURED, self._configured.to_row())
        self._store.note(change)
