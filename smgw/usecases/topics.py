"""The gateway's side of the MQTT service: what is published, and who may read it."""

from collections.abc import Callable

from han.mqtt.host import Message
from han.mqtt.service import MqttService
from han.principal import Principal, Role
from profiles import strict_json
from profiles.mapping import to_json
from profiles.ranking import Channel, Outlook
from profiles.refusal import Refusal
from profiles.schema.profile_pb2 import Direction
from smgw.signals import Signal
from smgw.usecases.access import Access
from smgw.usecases.acks import Acks
from smgw.usecases.devices import Devices
from smgw.usecases.limits import Limits
from smgw.usecases.metering import Metering
from smgw.usecases.meters import Meters


def limit_topic(channel: Channel) -> str:
    topic = f"cls/{channel.cls_id}/limit/{Direction.Name(channel.direction).lower()}"
    return f"{topic}/{channel.plant}" if channel.plant else topic


class Topics:
    def __init__(
        self,
        access: Access,
        devices: Devices,
        meters: Meters,
        metering: Metering,
        limits: Limits,
        acks: Acks,
    ) -> None:
        self._access, self._devices, self._meters = access, devices, meters
        self._metering, self._acks = metering, acks
        self._limits: dict[Channel, bytes] = {}
        self.service = MqttService(self)
        self.publish = self.service.publish
        # A device has subscribed to its notices; listeners send what it has not answered.
        self.wants_notices: Signal[[str, Callable[[Message], None]]] = Signal()
        self.device_seen: Signal[[str]] = Signal()
        self.device_connections: Signal[[str, int, str]] = Signal()
        limits.changed.connect(lambda channel, outlook, _: self._publish_limit(channel, outlook))
        metering.telegram.connect(lambda meter_id, _: self._publish_values(meter_id))
        meters.changed.connect(lambda meter_id, _: self._publish_values(meter_id))

    def _publish_limit(self, channel: Channel, outlook: Outlook | None) -> None:
        payload = strict_json.dumps(to_json(outlook.to_limit(channel))) if outlook else b""
        # A change that lies ahead does not show in every payload.
        if payload != self._limits.pop(channel, b""):
            self.publish(Message(limit_topic(channel), payload, retain=True))
        if payload:
            self._limits[channel] = payload

    def _publish_values(self, meter_id: str) -> None:
        has_values = self._metering.latest(meter_id) is not None
        payload = strict_json.dumps(self._metering.describe(meter_id)) if has_values else b""
        self.publish(Message(f"meters/{meter_id}", payload, qos=0, retain=True))

    async def identify(self, certificate: bytes) -> Principal | None:
        try:
            return await self._access.identify(certificate)
        except Refusal:
            return None

    def may_read(self, who: Principal, topic: str) -> bool:
        match topic.split("/"):
            case ["meters", meter_id]:
                return self._meters.belongs_to(who, meter_id)
            case ["cls", cls_id, *_] if who.role is Role.DEVICE:
                return cls_id == who.name
            case ["cls", cls_id, "tariff"]:
                return self._devices.operator_of(cls_id) == who.name
        return False

    def subscribed(
        self, who: Principal, wants: Callable[[str], bool], send: Callable[[Message], None]
    ) -> None:
        if who.role is Role.DEVICE and wants(f"cls/{who.name}/notice"):
            self.wants_notices(who.name, send)

    async def ack_received(self, who: Principal, payload: bytes) -> None:
        try:
            answer = strict_json.dumps(await self._acks.take(who.name, payload))
        except Refusal as refusal:
            answer = refusal.problem()
        self.publish(Message(f"cls/{who.name}/receipt", answer))

    def seen(self, who: Principal) -> None:
        if who.role is Role.DEVICE:
            self.device_seen(who.name)

    def connections_changed(self, who: Principal, count: int, cause: str) -> None:
        if who.role is Role.DEVICE:
            self.device_connections(who.name, count, cause)

    def denied(self, who: Principal, reason: str) -> None:
        self._access.denied(reason, who)
