import pytest
from amqtt.mqtt.publish import PublishPacket

from han.mqtt.host import Message
from han.mqtt.outbox import publish_packet


@pytest.mark.parametrize("packet_id", [None, 1, 0xFFFF])
@pytest.mark.parametrize("stored", [False, True])
def test_it_is_what_amqtt_builds_at_each_length_of_the_length(packet_id, stored):
    for edge in (8, 128, 128**2, 128**3):
        for size in range(edge - 8, edge):
            message = Message("ä/b", bytes(size))
            qos = int(packet_id is not None)
            theirs = PublishPacket.build("ä/b", bytes(size), packet_id, False, qos, stored)
            assert publish_packet(message, packet_id, stored) == theirs.to_bytes()
