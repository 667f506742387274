"""How a command reaches its gateway: directly, or through a running `serve`."""

import asyncio
import functools
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from profiles.strict_json import JsonObject
from smgw.cli._options import FILE
from smgw.cli.gwa.configuration import base_url, load_settings
from smgw.cli.gwa.options import ID, Parsed, now, together
from smgw.cli.gwa.output import Failure, failures, print_json
from smgw.key_files import read_certificates
from smgw.tls.certificates import Identity, load_identity
from smgw.tls.context import TlsContext, client_context
from wan.gwa.client import GatewayClient, Unreachable, open_session
from wan.gwa.commands import Commander

_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def _option(name: str, kind: click.ParamType[Any], help_text: str) -> Any:
    variable = f"SMGW_GWA_{name.upper()}"
    return click.option(f"--{name}", type=kind, envvar=variable, show_envvar=True, help=help_text)


_OPTIONS = together(
    _option("url", Parsed("url", base_url), "The gateway's WAN port, or the service's API port."),
    _option("cert", FILE, "The GWA's certificate."),
    _option("key", FILE, "Its key, unless it is in the same file."),
    _option("cacert", FILE, "The gateway's public/tls.pem; not needed for the service."),
    _option("gateway", ID, "The id of a gateway to reach through the service."),
    _option("config", FILE, "The service's configuration, in place of --url and certificates."),
    click.option("--json", "as_json", is_flag=True, help="Prints JSON."),
)


@dataclass(frozen=True)
class Connection:
    client: GatewayClient
    identity: Identity
    gateway_id: str | None
    as_json: bool

    async def commander(self) -> Commander:
        gateway_id = self.gateway_id or (await self.client.get("/v1/status")).get("gateway_id")
        if not isinstance(gateway_id, str):
            raise Unreachable(f"{self.client.name}: its status names no gateway")
        return Commander(self.client, gateway_id, self.identity.certificate, self.identity.key, now)

    def report(self, answer: JsonObject, sentence: str) -> None:
        if self.as_json:
            print_json(answer)
        else:
            click.echo(sentence)


def identity_in(certificate: Path, key: Path) -> Identity:
    try:
        return load_identity(certificate, key)
    except ValueError as error:
        raise Failure(str(error)) from None


def context_trusting(identity: Identity, certificates: Sequence[x509.Certificate]) -> TlsContext:
    pins = {certificate.public_bytes(Encoding.DER) for certificate in certificates}
    return client_context([identity], admit=pins.__contains__)


def connected(
    command: Callable[..., Awaitable[None]], *, to_service: bool = False
) -> Callable[..., None]:
    """Adds the options that say where to go, and hands the command its `Connection`."""

    @functools.wraps(command)
    def run(
        url: str | None,
        cert: Path | None,
        key: Path | None,
        cacert: Path | None,
        gateway: str | None,
        config: Path | None,
        as_json: bool,
        **arguments: Any,
    ) -> None:
        with failures():
            if config:
                settings = load_settings(config)
                host, port = settings.api
                host = _ANY_ADDRESS.get(host, host)
                url = url or f"https://{f'[{host}]' if ':' in host else host}:{port}"
                cert, key = cert or settings.certificate, key or settings.key
                if not gateway and len(settings.gateways) == 1:
                    (gateway,) = settings.gateways
            if not (url and cert):
                raise click.UsageError("Give --url, --cert and --key, or --config.")
            if not (gateway or to_service or (cacert and not config)):
                raise click.UsageError("Give --cacert for a gateway, or --gateway for the service.")
            identity = identity_in(cert, key or cert)
            # The service shows the GWA's own certificate.
            trusted = [identity.certificate, *(read_certificates(cacert) if cacert else ())]
            root = url if to_service or not gateway else f"{url}/gateways/{gateway}"

            async def call() -> None:
                async with open_session(context_trusting(identity, trusted)) as session:
                    client = GatewayClient(session, root, url)
                    await command(Connection(client, identity, gateway, as_json), **arguments)

            asyncio.run(call())

    with_options: Callable[..., None] = _OPTIONS(run)
    return with_options
