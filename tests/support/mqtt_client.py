"""A device or a user on MQTT, played by paho."""

import json
import queue

import paho.mqtt.client as mqtt

from tests.support.waiting import PATIENCE_S


class MqttClient:
    def __init__(self, port, context, client_id="", *, manual_ack=False):
        self.inbox = []
        self.disconnected = False
        self._arrivals = queue.SimpleQueue()
        self._answers = queue.SimpleQueue()
        self.paho = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2,
            client_id,
            reconnect_on_failure=False,
            manual_ack=manual_ack,
        )
        self.paho.tls_set_context(context)
        self.paho.on_connect = lambda _, __, ___, code, ____: self._answers.put(code)
        self.paho.on_subscribe = lambda _, __, ___, codes, ____: self._answers.put(codes[0])
        self.paho.on_disconnect = self._on_disconnect
        self.paho.on_message = lambda _, __, message: self._arrivals.put(message)
        self.paho.connect("127.0.0.1", port)
        self.paho.loop_start()
        if (code := self._answers.get(timeout=PATIENCE_S)) != 0:
            self.close()
            raise ConnectionError(code)

    def _on_disconnect(self, *_):
        self.disconnected = True
        self._answers.put("disconnected")

    def subscribe(self, topic, qos=1):
        """Whether it was granted."""
        self.paho.subscribe(topic, qos)
        return not self._answers.get(timeout=PATIENCE_S).is_failure

    def publish(self, topic, payload):
        self.paho.publish(topic, payload if isinstance(payload, bytes) else json.dumps(payload), 1)

    def take(self, topic):
        """The oldest message on a topic that has not been taken yet, as JSON."""
        while not (found := [each for each in self.inbox if each.topic == topic]):
            self.inbox.append(self._arrivals.get(timeout=PATIENCE_S))
        # paho takes any two messages with one packet id for equal.
        self.inbox = [each for each in self.inbox if each is not found[0]]
        return json.loads(found[0].payload or "null")

    def ack(self, cls_id, profile_id, revision=1, accepted=True, **more):
        """Returns the receipt or the problem document."""
        ack = {"profile_id": profile_id, "revision": revision, "accepted": accepted, **more}
        self.publish(f"cls/{cls_id}/ack", ack)
        return self.take(f"cls/{cls_id}/receipt")

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()
