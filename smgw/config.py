"""The local configuration, `smgw.toml`."""

import ipaddress
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from profiles.mapping import ID_PATTERN
from smgw import features
from smgw.folder import Folder, FolderError
from smgw.toml_table import Table

LOG_LEVELS = ("debug", "info", "warning", "error")
_HOST_NAME = re.compile(r"(?![\d.]+$)[A-Za-z0-9]([A-Za-z0-9.-]{0,251}[A-Za-z0-9])?")


@dataclass(frozen=True)
class Endpoint:
    addresses: tuple[str, ...]
    port: int


@dataclass(frozen=True)
class Config:
    folder: Folder
    gateway_id: str
    log_level: str
    # None: no port is opened on the WAN.
    wan: Endpoint | None
    gwa_certificate: Path
    require_signed_profiles: bool
    gwa_silence_s: int
    han: Endpoint
    mqtt: Endpoint
    # None: consumers share the devices' endpoint.
    consumer_han: Endpoint | None
    consumer_mqtt: Endpoint | None
    digest_md5: bool
    serial_ports: Mapping[str, str]
    retention_days: int
    # What each module of smgw.features read for itself, by its name.
    features: Mapping[str, object]

    def check_gateway_id(self, of_the_log: str) -> None:
        if of_the_log != self.gateway_id:
            raise FolderError(f"{self.folder.config}: gateway_id: the log is that of {of_the_log}")


def is_host(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return bool(_HOST_NAME.fullmatch(text))
    return True


def read_addresses(table: Table, key: str, default: tuple[str, ...]) -> tuple[str, ...]:
    addresses = table.texts(key, default)
    if default and not addresses:
        raise table.error(key, "needs at least one address")
    for address in addresses:
        if not is_host(address):
            raise table.error(key, f"{address!r} is neither an IP address nor a host name")
    return addresses


def load_config(folder: Folder) -> Config:
    if not folder.config.exists():
        raise FolderError(f"{folder.config} does not exist; `smgw init` makes a gateway folder")
    root = Table.load(folder.config)
    wan, han = root.table("wan"), root.table("han")
    gateway_id = root.text("gateway_id")
    if not ID_PATTERN.fullmatch(gateway_id):
        raise root.error("gateway_id", "must be up to 64 letters, digits, '.', '_' or '-'")
    if (log_level := root.text("log_level", "info").lower()) not in LOG_LEVELS:
        raise root.error("log_level", f"must be one of {', '.join(LOG_LEVELS)}")

    taken: dict[tuple[str, int], str] = {}

    def endpoint(table: Table, key: str, addresses: tuple[str, ...], port: int) -> Endpoint:
        for address in addresses:
            if port and (address, port) in taken:
                raise table.error(
                    key, f"port {port} on {address} is already {taken[address, port]}"
                )
            taken[address, port] = "the WAN's" if table is wan else f"used by han.{key}"
        return Endpoint(addresses, port)

    wan_addresses = read_addresses(wan, "address", ("127.0.0.1",))
    wan_port = wan.integer("port", 0, 65535, None)
    han_addresses = read_addresses(han, "address", ("127.0.0.1",))
    han_port, mqtt_port = han.integer("port", 0, 65535), han.integer("mqtt_port", 0, 65535)
    consumers = read_addresses(han, "consumer_address", ())

    def consumer_endpoint(port: int) -> Endpoint | None:
        return endpoint(han, "consumer_address", consumers, port) if consumers else None

    config = Config(
        folder=folder,
        gateway_id=gateway_id,
        log_level=log_level,
        wan=None if wan_port is None else endpoint(wan, "port", wan_addresses, wan_port),
        gwa_certificate=wan.path("gwa_certificate"),
        require_signed_profiles=wan.flag("require_signed_profiles", False),
        gwa_silence_s=wan.integer("silence_s", 5, 365 * 86400, 86400),
        han=endpoint(han, "port", han_addresses, han_port),
        mqtt=endpoint(han, "mqtt_port", han_addresses, mqtt_port),
        consumer_han=consumer_endpoint(han_port),
        consumer_mqtt=consumer_endpoint(mqtt_port),
        digest_md5=han.flag("digest_md5", False),
        serial_ports=_serial_ports(root.table("serial")),
        # § 14a EnWG asks for two years.
        retention_days=root.table("log").integer("retention_days", 1, 36500, 731),
        features=features.configure(root),
    )
    root.finish()
    return config


def _serial_ports(table: Table) -> dict[str, str]:
    ports: dict[str, str] = {}
    for name in table:
        if not ID_PATTERN.fullmatch(name):
            raise table.error(name, "a name is up to 64 letters, digits, '.', '_' or '-'")
        if (path := str(table.path(name))) in ports.values():
            raise table.error(name, f"{path} already has another name")
        ports[name] = path
    return ports
