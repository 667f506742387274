"""The consumers who may read their own records (role CON)."""

import asyncio
from collections.abc import Iterator, Mapping

from audit.schema.record_pb2 import USER_CONFIGURED, USER_REMOVED, Record
from han.digest import password_hashes
from han.principal import Principal, Role
from profiles.refusal import Conflict, Invalid, NotFound
from profiles.schema.setup_pb2 import User
from profiles.strict_json import JsonObject
from smgw.signals import Signal
from smgw.store.store import Store
from smgw.usecases.pins import Credential, Pin, Pins, credential_from_pem, to_pem

_KIND = "user"


class Users:
    def __init__(self, store: Store, pins: Pins, setup: asyncio.Lock, realm: str) -> None:
        self._store, self._pins, self._setup, self._realm = store, pins, setup, realm
        self._users: dict[str, JsonObject] = {}
        # A listener may refuse the removal by raising.
        self.removing: Signal[[str]] = Signal()
        # Also when it is the same as before: that is how the GWA lifts a lock-out.
        self.password_set: Signal[[str]] = Signal()
        self.revoked: Signal[[Principal]] = Signal()
        for name, row in store.state.load(_KIND).items():
            self._apply(name, row)

    def __contains__(self, name: str) -> bool:
        return name in self._users

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._users))

    def require(self, operator: str) -> None:
        if operator and operator not in self._users:
            raise Invalid(f"operator: there is no user {operator}; PUT /v1/users/{operator} first")

    def hashes_of(self, name: str) -> Mapping[str, str] | None:
        return self._users.get(name, {}).get("hashes")

    def credential_of(self, name: str) -> Credential | None:
        pem = self._users[name].get("certificate_pem")
        return credential_from_pem(pem) if pem else None

    def describe(self, name: str) -> JsonObject:
        if name not in self._users:
            raise NotFound(f"name: there is no user {name}")
        shown: JsonObject = {"name": name, "has_password": "hashes" in self._users[name]}
        if known := self.credential_of(name):
            shown |= {"certificate_pem": to_pem(known), "fingerprint": known.fingerprint.hex()}
        return shown

    async def put(self, name: str, user: User) -> tuple[bool, JsonObject]:
        row: JsonObject = {}
        record = Record(event=USER_CONFIGURED, user=name)
        if user.HasField("password"):
            if not user.password:
                raise Invalid("password: must not be empty")
            row["hashes"] = password_hashes(name, self._realm, user.password)
        known = credential_from_pem(user.certificate_pem) if user.certificate_pem else None
        if known:
            row["certificate_pem"], record.fingerprint = to_pem(known), known.fingerprint
        if not row:
            raise Invalid("password: is required unless certificate_pem is given")
        async with self._setup:
            is_new = name not in self._users
            if is_new and self._store.state.get(_KIND, name) is not None:
                raise Conflict(
                    f"name: {name} was removed; a new user would see that user's records"
                )
            if known:
                pin = Pin(known.fingerprint, known.ski)
                self._pins.check_free(Principal(Role.CONSUMER, name), pin, "certificate_pem")
            answer = {}
            if row != self._users.get(name):
                change = self._store.change(record)
                change.put(_KIND, name, row)
                change.then(lambda: self._apply(name, row))
                answer["receipt"] = (await self._store.commit(change)).to_json()
            self.password_set(name)
            return is_new, self.describe(name) | answer

    async def delete(self, name: str) -> JsonObject:
        async with self._setup:
            self.describe(name)
            self.removing(name)
            change = self._store.change(Record(event=USER_REMOVED, user=name))
            change.put(_KIND, name, {}, expires=0)
            change.then(lambda: self._apply(name, None))
            return {"name": name, "receipt": (await self._store.commit(change)).to_json()}

    def _apply(self, name: str, row: JsonObject | None) -> None:
        who, before = Principal(Role.CONSUMER, name), self._users.pop(name, None)
        if row is not None:
            self._users[name] = row
        known = self.credential_of(name) if row else None
        self._pins.set(who, Pin(known.fingerprint, known.ski) if known else None)
        if before is not None:
            self.revoked(who)
