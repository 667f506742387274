"""Each limit once more as the bare number that evcc's `custom` HEMS reads."""

from han.mqtt.host import Message
from profiles.ranking import Channel, Outlook
from profiles.schema.profile_pb2 import CONSUMPTION
from profiles.schema.setup_pb2 import Device
from smgw.core import Core
from smgw.usecases.topics import limit_topic

# evcc takes a value that is older than its `timeout` for an error.
REPEAT_S = 20


def _value(channel: Channel, outlook: Outlook, device: Device) -> int | None:
    bound = outlook.in_force.bound
    if channel.direction == CONSUMPTION:
        # To evcc 0 means no limit, so a limit of 0 W becomes the nearest that it understands.
        return max(bound.power_w, 1) if bound else 0
    plant = device.plants.get(channel.plant)
    if not (rated_w := (plant and plant.rated_power_w) or device.rated_power_w):
        return None
    return min(100 * bound.power_w // rated_w, 100) if bound else 100


async def install(core: Core, settings: None) -> None:
    published: dict[str, bytes] = {}

    def publish(channel: Channel, outlook: Outlook | None) -> None:
        device = core.devices.get(channel.cls_id)
        value = _value(channel, outlook, device) if outlook and device else None
        payload = b"" if value is None else b"%d" % value
        cls, cls_id, _, *rest = limit_topic(channel).split("/")
        topic = "/".join([cls, cls_id, "evcc", *rest])
        if payload != published.pop(topic, b""):
            send(topic, payload)
        if payload:
            published[topic] = payload

    def send(topic: str, payload: bytes) -> None:
        # The repeats make up for a loss, so nothing needs to be queued or acknowledged.
        core.topics.publish(Message(topic, payload, qos=0, retain=True))

    def device_changed(cls_id: str, _: Device | None) -> None:
        for channel in core.limits.channels(cls_id):
            publish(channel, core.limits.outlook(channel))

    def repeat() -> None:
        for topic, payload in published.items():
            send(topic, payload)
        core.timers.after(repeat, REPEAT_S, repeat)

    core.limits.changed.connect(lambda channel, outlook, _: publish(channel, outlook))
    core.devices.changed.connect(device_changed)
    repeat()
