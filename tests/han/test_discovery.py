import sys

from tests.support.netns import Machine, needs_namespaces

ANNOUNCE = """
import asyncio, sys
from han.discovery import *
name, port = sys.argv[1], int(sys.argv[2])
kinds = {DEVICE_API: port, MQTT: port + 1, PORTAL: port}
asyncio.run(announce(name, [Service(kind, sys.argv[3:], port) for kind, port in kinds.items()]))
"""
FIND_TWO = """
import itertools
from han.discovery import find_gateways
found = itertools.islice(find_gateways(["10.1.0.2"], timeout_s=60), 2)
print(sorted(tuple(vars(each).values()) for each in found))
"""


@needs_namespaces
def test_a_device_finds_each_of_two_gateways():
    with Machine() as gateways, Machine() as device:
        gateways.plug_in(device, "han", "10.1.0")
        gateways.ip("address add 10.1.0.3/24 dev han label han:1")
        gateways.start(sys.executable, "-c", ANNOUNCE, "first", 8000, "10.1.0.1")
        gateways.start(sys.executable, "-c", ANNOUNCE, "second", 9000, "10.1.0.3", "0.0.0.0")
        expected = [("first", "10.1.0.1", 8000, 8001), ("second", "10.1.0.3", 9000, 9001)]
        assert device.python(FIND_TWO).strip() == str(expected)
