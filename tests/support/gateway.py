"""A real gateway on loopback, and the clients around it: httpx, paho and the `smgw` command.

`ProcessGateway` is `smgw run`. `ThreadGateway` is the same code in a thread, on a clock that the
test moves. Ports are free ones, and change at each start.
"""

import asyncio
import json
import re
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack

import httpx
from click.testing import CliRunner

from audit import verifier
from audit.certificates import load_certificates
from han.principal import Role
from smgw.cli import main
from smgw.config import load_config
from smgw.folder import Folder
from smgw.gateway import running
from tests.support.clock import FakeTime, in_seconds
from tests.support.mqtt_client import MqttClient
from tests.support.tls import party, stdlib_client
from tests.support.waiting import PATIENCE_S, wait_for


def smgw(*arguments):
    """Runs a command in this process. The result has exit_code, stdout and stderr."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def ok(response):
    assert response.is_success, f"{response.status_code}: {response.text}"
    return response.json()


class Gateway:
    def __init__(self, home, serial=(), init_options=()):
        """`serial` maps names to paths. Nothing runs until `start`."""
        home.mkdir(exist_ok=True)
        self.home, self.folder = home, Folder(home / "gateway")
        self.gwa = party(home, "gwa")
        self.parties = {}
        ports = [word for name in ("wan", "han", "mqtt") for word in (f"--{name}-port", 0)]
        lines = [
            word for name, path in dict(serial).items() for word in ("--serial", f"{name}={path}")
        ]
        result = smgw(
            "init",
            self.folder.root,
            "--gwa-cert",
            self.gwa.certificate,
            *ports,
            *lines,
            *init_options,
        )
        assert result.exit_code == 0, result.output
        self.id = load_config(self.folder).gateway_id
        self.tls_pem = self.folder.public / "tls.pem"
        self.evidence_crt = self.folder.public / "evidence.crt"
        self.wan_port = self.han_port = self.mqtt_port = self.wan = None
        self._clients = ExitStack()

    def configure(self, table, text):
        """Adds lines to a table of smgw.toml, which is made if it is not there."""
        content, header = self.folder.config.read_text(), f"\n[{table}]\n"
        content = content if header in content else content + header
        self.folder.config.write_text(content.replace(header, f"{header}{text}\n"))

    def start(self):
        self.wan_port, self.han_port, self.mqtt_port = self._start()
        self.wan = self.wan_port and self.https(self.gwa, port=self.wan_port)
        return self

    def stop(self):
        self._clients.close()
        return self._stop()

    def restart(self):
        self.stop()
        return self.start()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def client_context(self, own):
        return stdlib_client(self.tls_pem, own)

    def https(self, who=None, *, port=None, password=None):
        """A client on the HAN: `who` is a party, or the name of a device or user."""
        auth = httpx.DigestAuth(who, password) if password else None
        own = None if password else self.parties[who] if isinstance(who, str) else who
        client = httpx.Client(
            base_url=f"https://127.0.0.1:{port or self.han_port}",
            verify=self.client_context(own),
            auth=auth,
            timeout=PATIENCE_S,
            trust_env=False,
        )
        self._clients.callback(client.close)
        return client

    def mqtt(self, who, *topics, **options):
        own = self.parties[who] if isinstance(who, str) else who
        client = MqttClient(self.mqtt_port, stdlib_client(self.tls_pem, own), **options)
        self._clients.callback(client.close)
        assert all(client.subscribe(topic) for topic in topics)
        return client

    def socket(self, port, who=None):
        """After the TLS handshake."""
        plain = socket.create_connection(("127.0.0.1", port), PATIENCE_S)
        return stdlib_client(self.tls_pem, who).wrap_socket(plain, server_hostname="127.0.0.1")

    def party(self, name):
        if name not in self.parties:
            self.parties[name] = party(self.home, name)
        return self.parties[name]

    def add_device(self, cls_id="wallbox", **settings):
        pem = self.party(cls_id).certificate.read_text()
        return ok(self.wan.put(f"/v1/devices/{cls_id}", json={"certificate_pem": pem, **settings}))

    def add_user(self, name, password="secret"):
        """With a certificate as well."""
        user = {"password": password, "certificate_pem": self.party(name).certificate.read_text()}
        return ok(self.wan.put(f"/v1/users/{name}", json=user))

    def at(self, seconds=0):
        """The gateway's time, some seconds from now, as text."""
        return in_seconds(self.now(), seconds)

    def profile(self, power_w=4200, *, start=0, end=3600, **fields):
        """An ad-hoc limit for the wallbox. `power_w` may be a list of (seconds from now, watts)."""
        now = self.now()
        steps = power_w if isinstance(power_w, list) else [(start, power_w)]
        profile = {
            "cls_id": "wallbox",
            "use_case": "AD_HOC_LIMIT",
            "direction": "CONSUMPTION",
            "valid_from": in_seconds(now, start),
            "points": [
                {"at": in_seconds(now, at), **({} if watts is None else {"power_w": watts})}
                for at, watts in steps
            ],
        }
        return profile | ({} if end is None else {"valid_until": in_seconds(now, end)}) | fields

    def order(self, profile_id, *arguments, **fields):
        return ok(
            self.wan.put(f"/v1/profiles/{profile_id}", json=self.profile(*arguments, **fields))
        )

    def log(self, event=None, **query):
        query |= {"event": event} if event else {}
        return ok(self.wan.get("/v1/log", params={"limit": 100_000, **query}))["records"]

    def wait_for(self, event, count=1, **query):
        """The records of an event, once there are so many."""
        return wait_for(lambda: len(found := self.log(event, **query)) >= count and found)

    def evidence(self, client=None, **query):
        response = (client or self.wan).get("/v1/evidence", params=query)
        assert response.status_code == 200, response.text
        return response.content

    def verified(self, client=None, **query):
        trusted = load_certificates(self.evidence_crt.read_bytes())
        return verifier.verify(self.evidence(client, **query), trusted)

    def verify(self, evidence, *options):
        """What `smgw verify --json` prints."""
        (path := self.home / "to-verify.p7m").write_bytes(evidence)
        result = smgw("verify", path, "--trust", self.evidence_crt, "--json", *options)
        report = json.loads(result.stdout)
        assert result.exit_code == (0 if report["valid"] else 1)
        return report

    def check(self):
        return smgw("check", self.folder.root)


class ProcessGateway(Gateway):
    process = None
    # Words before the command, such as ["ip", "netns", "exec", "name"].
    prefix = ()
    now = staticmethod(time.time)

    @property
    def stderr(self):
        return (self.home / "stderr").read_text()

    def _start(self):
        command = [*self.prefix, sys.executable, "-m", "smgw", "run", self.folder.root]
        with (self.home / "stderr").open("w") as stderr:
            self.process = subprocess.Popen(command, stderr=stderr)

        def ready():
            assert self.process.poll() is None, self.stderr
            return re.search(r"is ready: WAN (\w+), HAN (\d+), MQTT (\d+)", self.stderr)

        return [int(port) if port.isdigit() else None for port in wait_for(ready, 60).groups()]

    def _stop(self):
        if self.process and self.process.poll() is None:
            self.process.terminate()
            try:
                assert self.process.wait(PATIENCE_S) == 0, self.stderr
            finally:
                self.process.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()


class ThreadGateway(Gateway):
    core = None

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.time = FakeTime()

    def now(self):
        return self.time.wall

    def _start(self):
        started = Future()

        async def serve():
            self._loop, self._stopping = asyncio.get_running_loop(), asyncio.Event()
            try:
                async with running(load_config(self.folder), self.time.clock()) as core:
                    started.set_result(core)
                    await self._stopping.wait()
            except Exception as error:
                if started.done():
                    raise
                started.set_exception(error)

        self._thread = threading.Thread(target=asyncio.run, args=[serve()], daemon=True)
        self._thread.start()
        core = self.core = started.result(60)
        wan_port = core.wan.listener.port if core.wan.listener else None
        return wan_port, core.han.https[Role.DEVICE].port, core.han.mqtt[Role.DEVICE].port

    def _stop(self):
        if core := self.core:
            self.core = None
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join(PATIENCE_S)
            assert not self._thread.is_alive()
            if core.tasks.failed.done():
                raise core.tasks.failed.result()

    def call(self, function):
        """Runs `function(core)` on the gateway's loop, and waits until what it wrote is on disk."""

        async def run():
            result = function(self.core)
            # Let the tasks that it has spawned take their locks and write.
            for _ in range(3):
                await asyncio.sleep(0)
                await self.core.store.settled()
            return result

        return asyncio.run_coroutine_threadsafe(run(), self._loop).result(PATIENCE_S)

    def advance(self, seconds, *, step=0):
        """Lets time pass. `step` moves the wall clock alone."""

        def move(core):
            self.time.wall += seconds + step
            self.time.monotonic += seconds
            if core:
                core.timers.tick()

        self.call(move) if self.core else move(None)
