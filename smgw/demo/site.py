"""A running gateway in a folder of its own, with its GWA and a serial line."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from audit import cms
from audit.evidence_file import CONTENT_TYPE
from han.principal import Role
from lmn.line import Line
from profiles import strict_json
from profiles.strict_json import JsonObject
from profiles.times import SECOND, format_time
from smgw.core import Core
from smgw.gateway import running
from smgw.new_folder import Blueprint, create_folder
from smgw.tls.certificates import Identity, make_identity, save_identity
from smgw.tls.context import client_context
from wan.gwa.client import GatewayClient, open_session

SERIAL_PORT = "meter"
GRID_OPERATOR = "9900000000003"
_PATIENCE_S = 20


class DemoError(Exception):
    pass


def _make_party(home: Path, name: str) -> tuple[Identity, Path, Path]:
    identity, certificate, key = make_identity(name), home / f"{name}.crt", home / f"{name}.key"
    save_identity(identity, certificate, key)
    return identity, certificate, key


@dataclass
class Site:
    """The story reaches the gateway through its sockets alone."""

    home: Path
    gateway_id: str
    wan_port: int
    han_port: int
    mqtt_port: int
    gwa: GatewayClient
    gwa_identity: Identity
    line: Line
    core: Core

    @property
    def tls_pem(self) -> Path:
        return self.home / "gateway/public/tls.pem"

    @property
    def evidence_crt(self) -> Path:
        return self.home / "gateway/public/evidence.crt"

    def make_party(self, name: str) -> tuple[Identity, Path, Path]:
        return _make_party(self.home, name)

    def in_seconds(self, seconds: int) -> str:
        return format_time((self.core.clock.now() // SECOND + seconds) * SECOND)

    async def command(self, profile_id: str, command: JsonObject, sequence: int = 1) -> JsonObject:
        content = command | {"id": profile_id, "gateway_id": self.gateway_id, "sequence": sequence}
        signer = self.gwa_identity
        signed = cms.sign(strict_json.dumps(content), signer.certificate, signer.key)
        return await self.gwa.call(
            "PUT", f"/v1/profiles/{profile_id}", body=signed, kind=CONTENT_TYPE
        )

    async def await_record(
        self, events: str, after: int = 0, wait_s: int = _PATIENCE_S
    ) -> JsonObject:
        if not (records := await self.gwa.records(event=events, after=after, wait_s=wait_s)):
            raise DemoError(f"the log shows no {events} after {wait_s} s")
        return records[0]

    async def await_values(self, meter_id: str) -> None:
        for _ in range(10 * _PATIENCE_S):
            if (await self.gwa.get(f"/v1/meters/{meter_id}"))["values"]:
                return
            await asyncio.sleep(0.1)
        raise DemoError(f"meter {meter_id} has given no values after {_PATIENCE_S} s")


@asynccontextmanager
async def open_site(home: Path) -> AsyncIterator[Site]:
    if (home / "gateway").exists():
        raise DemoError(f"{home} holds an earlier demo; remove it or name another --dir")
    home.mkdir(parents=True, exist_ok=True)
    gwa, _, _ = _make_party(home, "gwa")
    ours, theirs = os.openpty()
    serial = {SERIAL_PORT: os.ttyname(theirs)}
    plan = Blueprint(gwa.certificate, wan_port=0, han_port=0, mqtt_port=0, serial_ports=serial)
    line = Line.on_pty(ours)
    async with running(create_folder(home / "gateway", plan)) as core:
        assert core.wan.listener
        known = {identity.der for identity in core.keys.tls}
        async with open_session(client_context([gwa], admit=known.__contains__)) as session:
            yield Site(
                home,
                plan.gateway_id,
                core.wan.listener.port,
                core.han.https[Role.DEVICE].port,
                core.han.mqtt[Role.DEVICE].port,
                GatewayClient(session, f"https://127.0.0.1:{core.wan.listener.port}"),
                gwa,
                line,
                core,
            )
