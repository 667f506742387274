"""What a client may ask for. What it then gets is the host's decision, message by message."""

from han.mqtt.host import MqttHost
from han.principal import Principal, Role

_WILDCARDS = ("+", "#")


def may_publish(who: Principal, topic: str) -> bool:
    return who.role is Role.DEVICE and topic == f"cls/{who.name}/ack"


def may_subscribe(host: MqttHost, who: Principal, topic_filter: str) -> bool:
    """Another's id and one that does not exist get the same answer."""
    if topic_filter == "#":
        return True
    root, _, rest = topic_filter.partition("/")
    name = rest.partition("/")[0]
    if root not in ("cls", "meters", "+") or not name:
        return False
    if name in _WILDCARDS:
        return True
    if root != "cls" and host.may_read(who, f"meters/{name}"):
        return True
    if root == "meters":
        return False
    if who.role is Role.DEVICE:
        return name == who.name
    return host.may_read(who, f"cls/{name}/tariff")
