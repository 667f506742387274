"""`smgw gwa serve` in front of real gateways, and market partners made of the standard library."""

import asyncio
import functools
import json
import re
import ssl
import threading
import uuid
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from unittest import mock
from urllib.parse import parse_qsl

import httpx
import jsonschema
import yaml

from profiles.times import SECOND, format_time
from smgw.cli.gwa.configuration import load_settings
from smgw.cli.gwa.service import serving
from tests.support.gateway import smgw
from tests.support.ports import spare_port
from tests.support.shared import SHARED
from tests.support.tls import party, stdlib_client
from tests.support.waiting import PATIENCE_S, wait_for

GRID, SUPPLIER, STRANGER = "9900000000003", "9900000000010", "9900000000027"
LOCATION = "C816417ST77"
PREFIX = "/[Post]/steuerbefehl/"
POSITIVE = ["vorlaeufigePositiveAntwort", "positiveAntwort"]


def whole_seconds(wall):
    return format_time(int(wall) * SECOND)


@dataclass
class Call:
    path: str
    headers: dict
    query: dict

    @property
    def name(self):
        return self.path.removeprefix(PREFIX).removesuffix("/")

    @property
    def reason(self):
        return json.loads(self.query["resultNegative"])["reasonNegative"]


class Partner:
    """Takes callbacks over mutual TLS. While `open` is clear, it reads them and says nothing."""

    def __init__(self, home, partner_id, gwa):
        self.party = party(home, partner_id)
        self.calls, self.statuses, self.open = [], [], threading.Event()
        self.open.set()
        partner = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                path, _, query = self.path.partition("?")
                status = partner.statuses.pop(0) if partner.statuses else 202
                partner.calls.append(Call(path, dict(self.headers), dict(parse_qsl(query))))
                partner.open.wait()
                self.send_response(status)
                self.send_header("Location", "/elsewhere")
                self.send_header("Content-Length", "0")
                self.end_headers()

            def log_message(self, *_):
                pass

        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=gwa.certificate)
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_cert_chain(self.party.certificate, self.party.key)
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None
        self._server.socket = context.wrap_socket(
            self._server.socket, server_side=True, do_handshake_on_connect=False
        )
        self.url = f"https://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()

    def close(self):
        self.open.set()
        self._server.shutdown()
        self._server.server_close()

    def answers(self, transaction_id, count=2):
        """The callbacks for an order, once there are so many."""

        def arrived():
            calls = [each for each in self.calls if each.query.get("referenceId") == transaction_id]
            return len(calls) >= count and calls

        return wait_for(arrived)

    def names(self, transaction_id, count=2):
        return [call.name for call in self.answers(transaction_id, count)]


class Market(ExitStack):
    """The service runs in a thread, on the first gateway's clock. `start` writes its settings."""

    def __init__(self, gateway, dial_in_port=None):
        super().__init__()
        self.gateway, self.home, self.gwa = gateway, gateway.home, gateway.gwa
        self.config = self.home / "gwa.toml"
        self.port, self.dial_in_port = spare_port(), dial_in_port
        self.partners = {
            name: Partner(self.home, name, self.gwa) for name in (GRID, SUPPLIER, STRANGER)
        }
        self.grid, self.supplier = self.partners[GRID], self.partners[SUPPLIER]
        self.timing, self.gateway_lines, self.location_lines, self.more = {}, "", "", ""
        self._clients, self._thread = {}, None
        for partner in self.partners.values():
            self.callback(partner.close)
        self.callback(self.stop)

    def write_config(self):
        gateway = self.gateway
        dial_in = f'gateways = "127.0.0.1:{self.dial_in_port}"' if self.dial_in_port else ""
        url = "" if self.dial_in_port else f'url = "https://127.0.0.1:{gateway.wan_port}"'
        url += self.gateway_lines
        timing = "\n".join(f"{name} = {value}" for name, value in self.timing.items())
        partners = "".join(
            f'[partners.{name}]\ncertificate = "{partner.party.certificate.name}"\n'
            f'callback_url = "{partner.url}"\n'
            for name, partner in self.partners.items()
        )
        self.config.write_text(f"""
certificate = "{self.gwa.certificate.name}"
key = "{self.gwa.key.name}"
[listen]
api = "127.0.0.1:{self.port}"
{dial_in}
[timing]
{timing}
[gateways.{gateway.id}]
certificate = "gateway/public/tls.pem"
evidence_certificate = "gateway/public/evidence.crt"
{url}
{partners}
[locations.{LOCATION}]
gateway = "{gateway.id}"
cls_id = "wallbox"
grid_operator = "{GRID}"
suppliers = ["{SUPPLIER}"]
{self.location_lines}
{self.more}
""")

    def start(self, **timing):
        self.timing |= timing
        self.write_config()
        started = Future()

        async def serve():
            self._loop, self._stopping = asyncio.get_running_loop(), asyncio.Event()
            try:
                async with serving(load_settings(self.config), self._now):
                    started.set_result(None)
                    await self._stopping.wait()
            except Exception as error:
                started.set_exception(error)

        self._thread = threading.Thread(target=asyncio.run, args=[serve()], daemon=True)
        self._thread.start()
        started.result(PATIENCE_S)
        return self

    def _now(self):
        return int(self.gateway.now() * SECOND)

    def stop(self):
        while self._clients:
            self._clients.popitem()[1].close()
        if self._thread and self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join(PATIENCE_S)
            assert not self._thread.is_alive()

    def client(self, who=GRID):
        if who not in self._clients:
            own = self.gwa if who == "gwa" else self.partners[who].party
            self._clients[who] = httpx.Client(
                base_url=f"https://127.0.0.1:{self.port}",
                verify=stdlib_client(self.gwa.certificate, own),
                timeout=PATIENCE_S,
                trust_env=False,
            )
        return self._clients[who]

    def send(self, kilowatts="4.2", *, start=0, end=None, who=GRID, location=LOCATION, **headers):
        """`None` kilowatts lifts the limit. Times are seconds from now."""
        now = self.gateway.now()
        command = {"executionTimeFrom": whole_seconds(now + start)}
        if end is not None:
            command["executionTimeUntil"] = whole_seconds(now + end)
        name, parameter = "initialZustand", "commandRegular"
        if kilowatts is not None:
            name, parameter = "konfiguration", "commandControl"
            command["maximumPowerValue"] = kilowatts
        return self.client(who).post(
            f"{PREFIX}{name}/",
            params={"locationId": location, parameter: json.dumps(command)},
            headers={"transactionId": str(uuid.uuid4()), "creationDateTime": whole_seconds(now)}
            | headers,
        )

    def order(self, *arguments, **options):
        """Its transaction id."""
        response = self.send(*arguments, **options)
        assert response.status_code == 202, response.text
        return response.request.headers["transactionId"]

    def cli(self, *arguments):
        with on_the_clock_of(self.gateway):
            return smgw("gwa", *arguments, "--config", self.config)


def on_the_clock_of(gateway):
    """For `smgw gwa` commands that run in this process."""
    clock = SimpleNamespace(time_ns=lambda: int(gateway.now() * SECOND) * 1000)
    return mock.patch("smgw.cli.gwa.options.time", clock)


def confirm(device, accepted=True, **more):
    """Answers the wallbox's next notice, and returns it."""
    notice = device.take("cls/wallbox/notice")
    device.ack("wallbox", notice["profile_id"], notice["revision"], accepted, **more)
    return notice


def limit_w(gateway):
    """The wallbox's consumption limit, as the device sees it."""
    limits = gateway.https("wallbox").get("/v1/control").json()["limits"]
    return next(each.get("power_w") for each in limits if each["direction"] == "CONSUMPTION")


def utilts(*definitions, sender=GRID):
    """An interchange of one message. Each definition is a list of segments."""
    body = [
        "UNH+1+UTILTS:D:18A:UN:1.1e",
        "BGM+Z81+M1",
        f"NAD+MS+{sender}::293",
        *(segment for definition in definitions for segment in definition),
    ]
    segments = [
        "UNB+UNOC:3+1:500+2:500+261102:1000+R1",
        *body,
        f"UNT+{len(body) + 1}+1",
        "UNZ+1+R1",
    ]
    return "UNA:+.? '" + "".join(f"{segment}'" for segment in segments)


def definition(kind, changes, code="D1", start="202612312300", end=None):
    """`changes` maps HHMM, or CCYYMMDDHHMM in UTC, to a value."""
    group, qualifier, value = {
        "25009": ("Z74", "Z45", "QTY+Z40:{}:P1"),
        "25008": ("Z73", "Z44", "CCI+Z58++{}"),
        "25005": ("Z43", "Z33", "RFF+Z28:{}"),
    }[kind]
    segments = [f"IDE+24+T-{code}", f"LOC+Z09+{code}", f"DTM+Z34:{start}?+00:303"]
    segments += [f"DTM+Z35:{end}?+00:303"] if end else []
    segments.append(f"RFF+Z13:{kind}")
    for at, what in changes.items():
        when = f"{at}:401" if len(at) == 4 else f"{at}?+00:303"
        segments += [f"SEQ+{group}", f"DTM+{qualifier}:{when}", value.format(what)]
    return segments


@functools.cache
def _openapi():
    return yaml.load((SHARED / "market/controlMeasuresV1.yaml").read_text(), yaml.SafeLoader)


def check_against_openapi(call):
    """Stricter than the file: its patterns must match in full, and its enums are applied."""
    api = _openapi()
    schemas = api["components"]["schemas"]
    parameters = api["paths"][call.path]["post"]["parameters"]
    assert call.query.keys() <= {each["name"] for each in parameters}
    for parameter in parameters:
        name = parameter["name"]
        value = (call.headers if parameter["in"] == "header" else call.query).get(name)
        if value is None:
            assert not parameter["required"], name
            continue
        texts = {name: value}
        if "content" in parameter:
            schema = parameter["content"]["application/json"]["schema"]
            value = texts = json.loads(value)
        else:
            schema = parameter["schema"]
            value = int(value) if name == "partnerId" else value
        jsonschema.validate(value, {**schema, "components": api["components"]})
        for field, text in texts.items():
            rule = schemas.get(field, {})
            assert re.fullmatch(rule.get("pattern", ".+"), text), field
            assert text in rule.get("enum", [text]), field
            assert "UUID" not in rule.get("format", "") or uuid.UUID(text)
