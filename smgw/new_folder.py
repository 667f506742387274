"""Makes a gateway folder."""

import json
import secrets
import shutil
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from audit.checkpoint import CheckpointSigner
from smgw import features
from smgw.config import Config, load_config
from smgw.folder import Folder, FolderError, sync_directory, write_durably
from smgw.keys import create_keys, load_keys
from smgw.security_module import Token
from smgw.store.appender import start_log
from smgw.store.database import connect

WAN_PORT, HAN_PORT, MQTT_PORT = 9443, 8443, 8883
_EXAMPLE_URL = '#gwa_url = "https://gwa.example:9444/"'

_TEMPLATE = """\
# The gateway's local configuration. `smgw check` tests it; a change takes effect at the next start.
# Paths are relative to this file. A line that is commented out shows the default or an example.

# Named in all evidence. It cannot be changed.
gateway_id = {gateway_id}
# What goes to standard error: "debug", "info", "warning" or "error".
#log_level = "info"

[wan]
# The only certificate that gets in on the management channel.
gwa_certificate = "gwa.crt"
# Where the gateway listens for the GWA: one address or a list. Without a port it does not listen.
address = {address}
{wan_port}
# Where the gateway dials the GWA. It then needs no port.
{gwa_url}
# It pings after this much silence, and dials again if half as long passes without an answer.
#keepalive_s = 60
# With `on_demand` it dials only when woken at this UDP port of `address`, and once a day.
#wakeup_port = 9445
#on_demand = false
# How long a wake-up keeps the line open.
#stay_s = 300
# Refuse profiles and withdrawals that the GWA has not signed.
#require_signed_profiles = false
# After this long without a request, the log notes that the GWA is silent.
#silence_s = 86400

[han]
# Where devices and consumers connect: one address or a list.
address = {address}
port = {han_port}
mqtt_port = {mqtt_port}
# Serve consumers on this address alone, and devices on `address` alone.
#consumer_address = "192.168.1.200"
# Also accept MD5 in HTTP Digest, for clients that lack SHA-256.
#digest_md5 = false

[serial]
# Serial ports by name. The GWA refers to the name, never to the path.
{serial_ports}

[log]
# How long records are kept after their measure has ended. § 14a EnWG asks for two years.
#retention_days = 731

# Keep the evidence key in a PKCS#11 token. If it is in a file, the next start replaces it.
{security_module}
"""


def _new_gateway_id() -> str:
    # DIN 43863-5: medium, maker, block, serial number. A wake-up packet needs this form.
    return f"ESMG{secrets.randbelow(0xFF):02X}{secrets.randbelow(10**8):08d}"


@dataclass(frozen=True)
class Blueprint:
    gwa_certificate: x509.Certificate
    # What clients call the gateway, and where it listens.
    host: str = "127.0.0.1"
    address: str = "127.0.0.1"
    wan_port: int | None = WAN_PORT
    han_port: int = HAN_PORT
    mqtt_port: int = MQTT_PORT
    serial_ports: Mapping[str, str] = field(default_factory=dict)
    gateway_id: str = field(default_factory=_new_gateway_id)
    gwa_url: str | None = None
    token: Token | None = None


def toml_text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _security_module(token: Token | None) -> str:
    shown = token or Token(Path("/usr/lib/softhsm/libsofthsm2.so"), "smgw", Path("keys/pin.secret"))
    values = {"module": shown.module, "token": shown.label, "pin_file": shown.pin_file}
    lines = (f"{key} = {toml_text(str(value))}" for key, value in values.items())
    return "\n".join(("" if token else "#") + line for line in ("[security_module]", *lines))


def _configuration(plan: Blueprint) -> str:
    ports = [f"{toml_text(name)} = {toml_text(path)}" for name, path in plan.serial_ports.items()]
    own = _TEMPLATE.format(
        gateway_id=toml_text(plan.gateway_id),
        address=toml_text(plan.address),
        wan_port=f"#port = {WAN_PORT}" if plan.wan_port is None else f"port = {plan.wan_port}",
        gwa_url=f"gwa_url = {toml_text(plan.gwa_url)}" if plan.gwa_url else _EXAMPLE_URL,
        security_module=_security_module(plan.token),
        han_port=plan.han_port,
        mqtt_port=plan.mqtt_port,
        serial_ports="\n".join(ports) or '#info = "/dev/ttyUSB0"',
    )
    return "\n".join([own, *features.templates()])


def create_folder(root: Path, plan: Blueprint) -> Config:
    """Never overwrites, and leaves nothing behind if it fails."""
    folder, gwa_copy = Folder(root), root / "gwa.crt"
    pem = plan.gwa_certificate.public_bytes(Encoding.PEM)
    parts = [folder.config, folder.keys, folder.public, folder.data]
    if not (gwa_copy.is_file() and gwa_copy.read_bytes() == pem):
        parts.append(gwa_copy)
    if taken := [part for part in parts if part.exists()]:
        raise FolderError(f"{taken[0]} already exists; nothing was changed")
    is_new = not root.exists()
    root.mkdir(parents=True, exist_ok=True)
    with folder.locked():
        try:
            write_durably(gwa_copy, pem)
            return _fill(folder, plan)
        except BaseException:
            for part in [root] if is_new else parts:
                if part.is_dir():
                    shutil.rmtree(part)
                else:
                    part.unlink(missing_ok=True)
            raise


def _fill(folder: Folder, plan: Blueprint) -> Config:
    write_durably(folder.config, _configuration(plan).encode())
    config = load_config(folder)
    folder.keys.mkdir(0o700)
    folder.data.mkdir(0o700)
    folder.public.mkdir()
    hosts = dict.fromkeys([plan.host, "smgw.local", "localhost", "127.0.0.1"])
    create_keys(config, list(hosts))
    keys = load_keys(config)
    # The database holds password hashes and meters' keys. SQLite gives its journals the same mode.
    folder.database.touch(0o600)
    with closing(connect(folder.database, create=True)) as db:
        start_log(db, CheckpointSigner(config.gateway_id, keys.evidence), keys.secret)
    for directory in (folder.data, folder.root, folder.root.parent):
        sync_directory(directory)
    return config
