"""Slow, stalled and flooding clients on every port, beside a device that behaves."""

import random
import socket
from contextlib import ExitStack, suppress

from benchmarks.rig import resident_mb
from tests.support.gateway import ok

NOTICE = "cls/wallbox/notice"


def test_others_are_served_and_memory_stays_bounded(process):
    chance = random.Random(7)
    process.add_user("anna")
    process.add_device()
    process.add_device("deaf", operator="anna")
    device, deaf = process.mqtt("wallbox", NOTICE), process.mqtt("deaf", "cls/deaf/#")
    deaf.paho.loop_stop()
    before = resident_mb(process.process.pid)
    with ExitStack() as open_sockets:
        for port in (process.wan_port, process.han_port, process.mqtt_port):
            for number in range(200):
                plain = open_sockets.enter_context(socket.create_connection(("127.0.0.1", port)))
                with suppress(OSError):
                    plain.send(
                        [b"", b"\x16\x03\x01\x3f\x00\x01", chance.randbytes(2000)][number % 3]
                    )
        for who, start in (
            (None, b"GET /v1/log HTTP/1.1\r\nHost: x\r\nX: never ends"),
            ("deaf", b"POST /v1/acks HTTP/1.1\r\nHost: x\r\nContent-Length: 999\r\n\r\n{"),
            ("anna", b"GET /v1/evidence HTTP/1.1\r\nHost: x\r\n\r\n" * 20),
            (None, b"GET /v1/log?\xff HTTP/1.1\r\nHost: x\r\nAuthorization: \x00\r\n\r\n"),
            (None, b"\x00 this is not HTTP\r\n\r\n"),
        ):
            for _ in range(10):
                open_sockets.enter_context(
                    process.socket(process.han_port, who and process.parties[who])
                ).sendall(start)
        for watts in range(100):
            process.order(
                "flood", watts, cls_id="deaf", extra={str(n): "x" * 1000 for n in range(15)}
            )
        process.order("p")
        assert device.take(NOTICE)["profile_id"] == "p"
        assert process.mqtt("wallbox", NOTICE).take(NOTICE)["profile_id"] == "p"
        ok(process.https("wallbox").get("/v1/control"))
        assert process.verified(cls_id="wallbox").complete
        assert resident_mb(process.process.pid) < before + 50
    assert "Traceback" not in process.stderr
