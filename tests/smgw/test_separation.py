"""A gateway between three networks (paper 4.2.1), each a namespace that routes all to it."""

import json
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from smgw.tls.certificates import make_identity
from tests.support.gateway import ProcessGateway
from tests.support.netns import Machine, needs_namespaces
from tests.support.waiting import wait_for

pytestmark = needs_namespaces

SUBNETS = {"wan": "10.0.0", "cls": "10.1.0", "con": "10.2.0"}
PORTS = {"wan": [9443], "cls": [8443, 8883], "con": [8443, 8883]}

OPEN_PORTS = f"""
import socket
for name, subnet in {SUBNETS}.items():
    for port in 9443, 8443, 8883:
        with socket.socket() as tcp:
            tcp.settimeout(20)
            if not tcp.connect_ex((subnet + ".1", port)):
                print(name, port)
"""
# One-shot questions (RFC 6762, 5.1) to every address of the gateway, and last to the group.
ANSWERS = f"""
import json, socket
from zeroconf import DNSIncoming, DNSOutgoing, DNSQuestion
udp, heard = socket.socket(type=socket.SOCK_DGRAM), {{}}
udp.settimeout(0.3)
targets = [subnet + ".1" for subnet in {list(SUBNETS.values())}] + ["224.0.0.251"]
for number, target in enumerate(targets):
    query = DNSOutgoing(0, multicast=False, id_=number + 1)
    for kind in "_smgw", "_secure-mqtt", "_https":
        query.add_question(DNSQuestion(kind + "._tcp.local.", 12, 1))
    udp.sendto(query.packets()[0], (target, 5353))
try:
    while True:
        for record in DNSIncoming(udp.recv(9000)).answers():
            if record.type == 1:
                heard[socket.inet_ntoa(record.address)] = None
            elif record.type == 33:
                heard[f"{{record.name.split('.')[1]}} {{record.port}}"] = None
except TimeoutError:
    print(json.dumps(sorted(heard)))
"""


class Site(SimpleNamespace):
    def curl(self, network, who, path, *options, port=8443):
        own = self.gateway.gwa if who == "gwa" else self.gateway.party(who)
        command = ["curl", "-sS", "--noproxy", "*", "--cacert", self.gateway.tls_pem]
        command += ["--cert", own.certificate, "--key", own.key, *options]
        command += ["--connect-to", f"::{SUBNETS[network]}.1:{port}", f"https://smgw.local{path}"]
        return json.loads(getattr(self, network).run(*command).stdout)

    def as_gwa(self, method, path, **body):
        options = ["-X", method, *(["--json", json.dumps(body)] if body else [])]
        return self.curl("wan", "gwa", path, *options, port=9443)

    def pem(self, name):
        return self.gateway.party(name).certificate.read_text()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    ports = ["--wan-port", 9443, "--han-port", 8443, "--mqtt-port", 8883]
    gateway = ProcessGateway(tmp_path_factory.mktemp("site"), init_options=ports)
    text = gateway.folder.config.read_text()
    for network in "wan", "cls":
        text = text.replace('\naddress = "127.0.0.1"', f'\naddress = "{SUBNETS[network]}.1"', 1)
    gateway.folder.config.write_text(text)
    gateway.configure("han", 'consumer_address = "10.2.0.1"')
    with ExitStack() as stack:
        box = stack.enter_context(Machine())
        # A new namespace may inherit the host's forwarding.
        box.run("sh", "-c", "echo 0 | tee /proc/sys/net/ipv[46]/conf/*/forwarding")
        networks = {name: stack.enter_context(Machine()) for name in SUBNETS}
        for name, machine in networks.items():
            box.plug_in(machine, f"to-{name}", SUBNETS[name])
        gateway.prefix = box.prefix
        site = Site(gateway=stack.enter_context(gateway), box=box, **networks)
        site.as_gwa("PUT", "/v1/users/anna", certificate_pem=site.pem("anna"))
        site.as_gwa("PUT", "/v1/devices/wallbox", certificate_pem=site.pem("wallbox"))
        yield site


def open_ports(machine):
    return machine.python(OPEN_PORTS).splitlines()


@pytest.mark.parametrize("network", SUBNETS)
def test_each_network_reaches_its_own_ports_and_no_other(site, network):
    assert open_ports(getattr(site, network)) == [f"{network} {port}" for port in PORTS[network]]


def test_each_han_serves_its_own_role(site):
    assert site.curl("cls", "wallbox", "/v1/control")["cls_id"] == "wallbox"
    assert site.curl("con", "anna", "/v1/log") == {"records": []}
    assert site.curl("con", "wallbox", "/v1/control")["status"] == 403
    assert site.curl("cls", "anna", "/v1/log")["status"] == 403
    for network in "cls", "con":
        assert site.curl(network, "gwa", "/v1/status")["status"] in (403, 404)


def test_mdns_tells_each_han_of_itself_and_the_wan_nothing(site):
    def heard(machine):
        return json.loads(machine.python(ANSWERS))

    for machine, expected in [
        (site.cls, ["10.1.0.1", "_secure-mqtt 8883", "_smgw 8443"]),
        (site.con, ["10.2.0.1", "_https 8443", "_secure-mqtt 8883"]),
    ]:
        assert wait_for(lambda m=machine: len(found := heard(m)) >= 3 and found) == expected
    assert heard(site.wan) == []


def test_the_usual_name_leads_to_the_portal(site):
    resolve = (
        "from zeroconf import AddressResolver, Zeroconf\n"
        "name = AddressResolver('smgw.local.')\n"
        "name.request(Zeroconf(['10.2.0.2']), 30_000)\n"
        "print(*name.parsed_addresses())"
    )
    assert site.con.python(resolve) == "10.2.0.1\n"


def test_a_proxy_cannot_join_the_networks(site):
    listen = "import socket; s = socket.create_server(('', 7000)); print(flush=1); input()"
    for machine in site.con, site.wan:
        machine.start(sys.executable, "-c", listen, stdin=-1, stdout=-1).stdout.readline()
    proxy = {
        "cls_id": "wallbox",
        "certificate_pem": make_identity("maker").certificate_pem.decode(),
        "address": "10.2.0.2:7000",
        "device_address": "10.0.0.2:7000",
    }
    site.as_gwa("PUT", "/v1/proxies/bridge", **proxy)
    refusal = site.as_gwa("POST", "/v1/proxies/bridge/channels")
    assert refusal["detail"].endswith("it lies outside the devices' network")
    own = site.gateway.party("wallbox")
    command = [
        "openssl",
        "s_client",
        "-quiet",
        "-connect",
        "10.1.0.1:8443",
        "-servername",
        "bridge",
    ]
    site.cls.run(*command, "-cert", own.certificate, "-key", own.key, stdin=b"", check=False)
    failures = site.as_gwa("GET", "/v1/log?event=PROXY_FAILED")["records"]
    assert failures[-1]["reason"] == "address: 10.2.0.2:7000: it lies in the HAN"


def test_forwarding_by_the_system_is_warned_of(site):
    def warnings_with(setting):
        site.box.run("sh", "-c", f"echo {setting} > /proc/sys/net/ipv4/conf/to-con/forwarding")
        return site.as_gwa("GET", "/v1/status")["warnings"]

    assert warnings_with(1) == ["the system forwards ipv4 packets from to-con"]
    assert warnings_with(0) == []


def test_the_wan_port_follows_an_interface_that_is_made_anew(site):
    site.box.ip("link delete to-wan")
    site.box.plug_in(site.wan, "to-wan", SUBNETS["wan"])
    assert wait_for(lambda: open_ports(site.wan)) == ["wan 9443"]
    assert open_ports(site.cls) == ["cls 8443", "cls 8883"]
