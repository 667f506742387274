"""Small networks of our own in Linux network namespaces. Nothing sent in them leaves them."""

import os
import subprocess
import sys
from contextlib import ExitStack

import pytest


def _permitted():
    try:
        return subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


needs_namespaces = pytest.mark.skipif(not _permitted(), reason="network namespaces need root")


class Machine(ExitStack):
    """A namespace with a loopback interface. It goes when its last process does."""

    def __init__(self):
        super().__init__()
        holder = subprocess.Popen(
            ["unshare", "--net", "sh", "-c", "ip link set lo up; echo; read line"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.enter_context(holder).stdout.readline()
        self.pid = holder.pid
        assert os.readlink(f"/proc/{self.pid}/ns/net") != os.readlink("/proc/self/ns/net")  # noqa: PTH115
        self.prefix = ["nsenter", f"--net=/proc/{self.pid}/ns/net"]

    def run(self, *command, stdin=None, check=True):
        command = [*self.prefix, *map(str, command)]
        result = subprocess.run(command, input=stdin, capture_output=True, timeout=60)
        assert not (check and result.returncode), result.stderr.decode()
        return result

    def python(self, code):
        return self.run(sys.executable, "-c", code).stdout.decode()

    def start(self, *command, **options):
        process = self.enter_context(
            subprocess.Popen([*self.prefix, *map(str, command)], **options)
        )
        self.callback(process.terminate)
        return process

    def ip(self, *lines):
        self.run("ip", "-batch", "-", stdin="\n".join(lines).encode())

    def plug_in(self, other, interface, subnet):
        """We become SUBNET.1. The other becomes SUBNET.2 and sends everything our way."""
        self.ip(
            f"link add {interface} type veth peer name eth0 netns {other.pid}",
            f"address add {subnet}.1/24 dev {interface}",
            f"link set {interface} up",
        )
        other.ip(
            f"address add {subnet}.2/24 dev eth0",
            "link set eth0 up",
            f"route add default via {subnet}.1",
        )
