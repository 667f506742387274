"""The files that the GWA provides for devices (UC 4, steps [001] to [004])."""

import asyncio
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from pathlib import Path

from audit.schema.record_pb2 import FILE_RECEIVED, FILE_REJECTED, FILE_REMOVED, Event, Record
from profiles.refusal import Conflict, Invalid, NotFound, Refusal, TooLarge, Unavailable
from profiles.strict_json import JsonObject
from profiles.times import Micros, format_time
from smgw.file_folder import Blob, FileFolder
from smgw.signals import Signal
from smgw.store.change import Change
from smgw.store.store import Store
from smgw.usecases.devices import Devices
from smgw.usecases.repeats import Repeats
from wan.file_servers import Incoming

MAX_FILES_PER_DEVICE = 256
# An ack may cross with a new upload, so the versions just before the present one can be answered.
_ANSWERABLE_VERSIONS = 4
_KIND = "file"


@dataclass(frozen=True)
class DeviceFile:
    cls_id: str
    name: str
    blob: Blob
    received_at: Micros
    notified: bool = False
    fetched: bool = False
    accepted: bool | None = None
    # By SHA-256 in hex, oldest version first: the records of the device's acks, or their numbers.
    answers: dict[str, list[Record | int]] = field(default_factory=dict)

    def about(self, event: Event | str) -> Record:
        return Record(event=event, cls_id=self.cls_id, file=self.name, sha256=self.blob.sha256)

    def describe(self) -> JsonObject:
        unanswered = "FETCHED" if self.fetched else "PENDING"
        return {
            "file": self.name,
            "sha256": self.blob.sha256.hex(),
            "size": self.blob.size,
            "received_at": format_time(self.received_at),
            "state": {None: unanswered, True: "CONFIRMED", False: "REFUSED"}[self.accepted],
        }


class Files:
    def __init__(
        self, store: Store, devices: Devices, repeats: Repeats, path: Path, quota_bytes: int
    ) -> None:
        self._store, self._devices, self._repeats = store, devices, repeats
        self._files: dict[str, dict[str, DeviceFile]] = {}
        for row in store.state.load(_KIND).values():
            name, size, sha256 = row.pop("blob")
            self.remember(DeviceFile(blob=Blob(name, size, bytes.fromhex(sha256)), **row))
        blobs = [file.blob for cls_id in self._files for file in self.of(cls_id)]
        self.folder = FileFolder(path, quota_bytes, blobs)
        self.received: Signal[[DeviceFile]] = Signal()
        devices.removing.connect(self._remove_all)

    def of(self, cls_id: str) -> list[DeviceFile]:
        return sorted(self._files.get(cls_id, {}).values(), key=lambda file: file.received_at)

    def find(self, cls_id: str, name: str) -> DeviceFile | None:
        return self._files.get(cls_id, {}).get(name)

    def get(self, cls_id: str, name: str) -> DeviceFile:
        if file := self.find(cls_id, name):
            return file
        raise NotFound("file: this device has no such file")

    def listing(self, cls_id: str) -> JsonObject:
        self._devices.known(cls_id)
        return {"files": [file.describe() for file in self.of(cls_id)]}

    def describe(self, cls_id: str, name: str) -> JsonObject:
        return self.get(cls_id, name).describe()

    async def put(
        self,
        cls_id: str,
        name: str,
        source: AbstractAsyncContextManager[Incoming],
        sha256: bytes | None,
    ) -> tuple[bool, JsonObject]:
        """The device's lock is not held while the bytes arrive: commands go on meanwhile."""
        try:
            before = self._check_place(cls_id, name)
            async with source as incoming:
                try:
                    blob = await self.folder.receive(
                        incoming.chunks, incoming.size, before.blob if before else None
                    )
                except asyncio.CancelledError:
                    self._rejected(cls_id, name, "the transfer was broken off", sha256)
                    raise
                return await self._adopt(cls_id, name, blob, sha256, incoming.url)
        except Refusal as refusal:
            self._rejected(cls_id, name, str(refusal), sha256)
            raise

    async def delete(self, cls_id: str, name: str) -> JsonObject:
        async with self._devices.lock(cls_id):
            file = self.get(cls_id, name)
            change = self._store.change(file.about(FILE_REMOVED))
            self._remove(change, file)
            return {"file": name, "receipt": (await self._store.commit(change)).to_json()}

    def write(self, change: Change, file: DeviceFile) -> None:
        blob = [file.blob.name, file.blob.size, file.blob.sha256.hex()]
        change.put(_KIND, f"{file.cls_id}/{file.name}", vars(file) | {"blob": blob})

    def remember(self, file: DeviceFile) -> None:
        self._files.setdefault(file.cls_id, {})[file.name] = file

    def _check_place(self, cls_id: str, name: str) -> DeviceFile | None:
        """Refuses a file that has no place. Returns the one that it would replace."""
        if self._devices.known(cls_id).settings.HasField("link"):
            raise Conflict(f"cls_id: {cls_id} is behind a link, which carries no files")
        before = self.find(cls_id, name)
        if before is None and len(self._files.get(cls_id, ())) >= MAX_FILES_PER_DEVICE:
            raise TooLarge(f"name: the quota of {MAX_FILES_PER_DEVICE} files a device is full")
        return before

    async def _adopt(
        self, cls_id: str, name: str, blob: Blob, sha256: bytes | None, url: str | None
    ) -> tuple[bool, JsonObject]:
        """Makes the blob the file's content, or removes it."""
        spare = True
        try:
            if sha256 not in (None, blob.sha256):
                raise Invalid(f"sha256: what arrived has the SHA-256 {blob.sha256.hex()}")
            async with self._devices.lock(cls_id):
                before = self._check_place(cls_id, name)
                if before and before.blob.sha256 == blob.sha256 and self.folder.holds(before.blob):
                    return False, before.describe()
                file, change = self._next_version(cls_id, name, blob, before, url)
                # A commit goes through even if this is cancelled.
                spare = False
                receipt = await self._store.commit(change)
                return before is None, file.describe() | {"receipt": receipt.to_json()}
        except Unavailable:
            spare = True
            raise
        finally:
            if spare:
                self.folder.remove(blob.name)

    def _next_version(
        self, cls_id: str, name: str, blob: Blob, before: DeviceFile | None, url: str | None
    ) -> tuple[DeviceFile, Change]:
        change, version = self._store.change(), blob.sha256.hex()
        earlier = [each for each in before.answers.items() if each[0] != version] if before else []
        answers = dict([*earlier, (version, [])][-_ANSWERABLE_VERSIONS:])
        file = DeviceFile(cls_id, name, blob, change.time, answers=answers)
        record = change.record(file.about(FILE_RECEIVED))
        record.size = blob.size
        if url:
            record.details["url"] = url[:1024]
        self.write(change, file)
        if before:
            change.then(lambda: self.folder.remove(before.blob.name))
        change.then(lambda: self.remember(file))
        change.then(lambda: self.received(file))
        return file, change

    def _rejected(self, cls_id: str, name: str, reason: str, sha256: bytes | None) -> None:
        record = Record(event=FILE_REJECTED, cls_id=cls_id, file=name, sha256=sha256, reason=reason)
        if self._devices.get(cls_id):
            self._repeats.note(record, name)

    def _remove(self, change: Change, file: DeviceFile) -> None:
        change.delete(_KIND, f"{file.cls_id}/{file.name}")
        change.then(lambda: self.folder.remove(self._files[file.cls_id].pop(file.name).blob.name))

    def _remove_all(self, cls_id: str, change: Change) -> None:
        for file in self.of(cls_id):
            self._remove(change, file)
