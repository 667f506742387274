"""Lets only whole packets of a bounded size through to amqtt's decoder. No I/O."""

from typing import Any

from amqtt.adapters import BufferReader
from amqtt.errors import AMQTTError, CodecError, MQTTError, NoDataError
from amqtt.mqtt import packet, packet_class
from amqtt.mqtt.connack import UNACCEPTABLE_PROTOCOL_VERSION, ConnackPacket

MAX_PACKET_BYTES = 64 * 1024

DECODING_ERRORS = (AMQTTError, CodecError, MQTTError, NoDataError)

# What a client may send, with the flags that MQTT 3.1.1 (2.2.2) prescribes. PUBREC and PUBCOMP are
# absent because nothing is sent at QoS 2.
_FIRST_BYTES = {
    packet.CONNECT << 4,
    *(packet.PUBLISH << 4 | flags for flags in range(16) if flags >> 1 & 3 != 3),
    packet.PUBACK << 4,
    packet.PUBREL << 4 | 2,
    packet.SUBSCRIBE << 4 | 2,
    packet.UNSUBSCRIBE << 4 | 2,
    packet.PINGREQ << 4,
    packet.DISCONNECT << 4,
}
# A CONNACK as MQTT 5 lays it out: reason 0x84, "unsupported protocol version", no properties.
_REFUSAL_OF_MQTT_5 = bytes([packet.CONNACK << 4, 3, 0, 0x84, 0])


class Violation(Exception):
    """The client has broken the protocol or a limit, and loses its connection."""


class Frame:
    """One whole packet, not yet decoded."""

    def __init__(self, data: bytes, body_at: int) -> None:
        self.data = data
        self.body = data[body_at:]
        self.packet_type = data[0] >> 4

    async def decode(self) -> Any:
        """One of amqtt's packets. Its decoder is a coroutine, but here it never waits."""
        header = packet.MQTTFixedHeader(self.packet_type, self.data[0] & 0x0F, len(self.body))
        try:
            return await packet_class(header).from_stream(BufferReader(self.body), header)
        except DECODING_ERRORS:
            raise Violation("sent a malformed packet") from None


class Gate:
    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def next_frame(self) -> Frame | None:
        """Raises Violation as soon as a header shows one, without waiting for the body."""
        if self._buffer and self._buffer[0] not in _FIRST_BYTES:
            raise Violation("sent something that is not an MQTT 3.1.1 packet")
        length = 0
        for index, byte in enumerate(self._buffer[1:5]):
            length |= (byte & 0x7F) << 7 * index
            if length > MAX_PACKET_BYTES or (index == 3 and byte & 0x80):
                raise Violation(f"sent a packet of more than {MAX_PACKET_BYTES:,} bytes")
            if not byte & 0x80:
                end = 2 + index + length
                if len(self._buffer) < end:
                    return None
                frame = Frame(bytes(self._buffer[:end]), 2 + index)
                del self._buffer[:end]
                return frame
        return None


def version_refusal(connect: Frame) -> bytes | None:
    """The answer to a CONNECT of another version, in a form that lets the client fall back."""
    if connect.body.startswith(b"\x00\x04MQTT\x04"):
        return None
    if connect.body.startswith(b"\x00\x04MQTT\x05"):
        return _REFUSAL_OF_MQTT_5
    return bytes(ConnackPacket.build(0, UNACCEPTABLE_PROTOCOL_VERSION).to_bytes())
