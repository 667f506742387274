"""Gets each file to its device, and records what the gateway saw (UC 4, steps [004] to [009])."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from audit.receipt import Receipt
from audit.schema import record_pb2 as events
from audit.schema.record_pb2 import Record
from han.download import Download, Unsent
from han.mqtt.host import Message
from profiles import strict_json
from profiles.refusal import Conflict, Invalid
from smgw.file_folder import Blob
from smgw.store.store import Store
from smgw.tasks import Tasks
from smgw.usecases.acks import MAX_ANSWERS, receipt_of_same
from smgw.usecases.devices import Devices
from smgw.usecases.files import DeviceFile, Files


class FileDeliveries:
    def __init__(
        self,
        store: Store,
        tasks: Tasks,
        devices: Devices,
        files: Files,
        publish: Callable[[Message], None],
    ) -> None:
        self._store, self._tasks, self._devices, self._files = store, tasks, devices, files
        self._unsent: WeakKeyDictionary[Blob, Unsent] = WeakKeyDictionary()
        files.received.connect(lambda file: publish(self._notice(file)))

    def repeat_unanswered(self, cls_id: str, send: Callable[[Message], None]) -> None:
        for file in self._files.of(cls_id):
            if file.accepted is None:
                send(self._notice(file))

    def open(self, cls_id: str, name: str) -> Download:
        file = self._files.get(cls_id, name)
        unsent = self._unsent.setdefault(file.blob, Unsent(file.blob.size))

        async def sending(part: range) -> None:
            if not file.fetched and unsent.strike(part):
                await self._note_once(file, events.FILE_FETCHED, fetched=True)
                await self._store.settled()

        return Download(self._files.folder.open(file.blob), file.blob.sha256, sending)

    async def take_ack(self, statement: Record) -> Receipt:
        ack, version = statement.ack, statement.ack.sha256.hex()
        async with self._devices.lock(statement.cls_id):
            file = self._files.get(statement.cls_id, ack.file)
            if (answers := file.answers.get(version)) is None:
                raise Invalid(f"sha256: that of {file.name} is {file.blob.sha256.hex()}")
            if answers and (receipt := receipt_of_same(self._store, statement, answers[-1])):
                return receipt
            if len(answers) >= MAX_ANSWERS:
                raise Conflict(f"file: has already been answered {MAX_ANSWERS} times")
            record = file.about(events.FILE_CONFIRMED if ack.accepted else events.FILE_REFUSED)
            record.MergeFrom(statement)
            record.sha256 = ack.sha256
            answered = replace(
                file,
                answers=file.answers | {version: [*answers, record]},
                accepted=ack.accepted if ack.sha256 == file.blob.sha256 else file.accepted,
            )
            change = self._store.change(record)
            self._files.write(change, answered)
            change.then(lambda: self._files.remember(answered))
            return await self._store.commit(change)

    def _notice(self, file: DeviceFile) -> Message:
        notice = {
            "file": file.name,
            "sha256": file.blob.sha256.hex(),
            "size": file.blob.size,
            "gateway_id": self._store.checkpoint.gateway_id,
        }

        def acknowledged() -> None:
            self._tasks.spawn(self._note_once(file, events.DEVICE_NOTIFIED, notified=True))

        topic = f"cls/{file.cls_id}/notice"
        return Message(topic, strict_json.dumps(notice), on_acknowledged=acknowledged)

    async def _note_once(self, file: DeviceFile, event: events.Event, **progress: Any) -> None:
        async with self._devices.lock(file.cls_id):
            present = self._files.find(file.cls_id, file.name)
            if present is None or present.blob != file.blob:
                return
            if (advanced := replace(present, **progress)) != present:
                change = self._store.change(file.about(event))
                self._files.write(change, advanced)
                self._files.remember(advanced)
                self._store.note(change)
