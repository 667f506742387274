"""EEBUS between two machines, on a gateway whose WAN is a network of its own."""

import json
import subprocess
import sys
from contextlib import ExitStack

from tests.support.gateway import ProcessGateway, smgw
from tests.support.netns import Machine, needs_namespaces

pytestmark = needs_namespaces

# Whether the SHIP port is open, and whether a one-shot question for SHIP nodes is answered.
PROBE = """
import select, socket
question = bytes.fromhex("000100000001000000000000") + b"\\5_ship\\4_tcp\\5local\\0\\0\\x0c\\0\\1"
udp = socket.socket(type=socket.SOCK_DGRAM)
for target in "10.0.0.1", "10.1.0.1", "224.0.0.251":
    udp.sendto(question, (target, 5353))
print(not socket.socket().connect_ex(("10.1.0.1", 4712)), bool(select.select([udp], [], [], %d)[0]))
"""


def test_devices_find_the_gateway_and_the_wan_does_not(tmp_path):
    gateway = ProcessGateway(tmp_path)
    text = gateway.folder.config.read_text()
    for address in "10.0.0.1", "10.1.0.1":
        text = text.replace('\naddress = "127.0.0.1"', f'\naddress = "{address}"', 1)
    gateway.folder.config.write_text(text)
    gateway.configure("eebus", "port = 4712")
    guard_ski = json.loads(smgw("eebus", "show", gateway.folder.root, "--json").stdout)["ski"]
    with ExitStack() as stack:
        box, wan, han = (stack.enter_context(Machine()) for _ in range(3))
        box.plug_in(wan, "to-wan", "10.0.0")
        box.plug_in(han, "to-han", "10.1.0")
        simulate = ["eebus", "simulate", tmp_path / "pump", "--trust", guard_ski]
        pump = han.start(
            *(sys.executable, "-m", "smgw", *simulate, "--host", "10.1.0.2"),
            stdout=subprocess.PIPE,
            text=True,
        )
        gateway.prefix = box.prefix
        stack.enter_context(gateway)
        device = {"link": {"eebus": {"ski": pump.stdout.readline().split()[1]}}}
        wan.run(
            *("curl", "-sSf", "--noproxy", "*", "--cacert", gateway.tls_pem, "-X", "PUT"),
            *("--cert", gateway.gwa.certificate, "--key", gateway.gwa.key),
            *("--connect-to", f"::10.0.0.1:{gateway.wan_port}", "--json", json.dumps(device)),
            "https://smgw.local/v1/devices/pump",
        )
        assert "consumption: unlimited/controlled\n" in iter(pump.stdout.readline, "")
        assert han.python(PROBE % 30) == "True True\n"
        assert wan.python(PROBE % 1) == "False False\n"
