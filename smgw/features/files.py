"""Configuration files and firmware for devices (UC 4)."""

from dataclasses import dataclass

from yarl import URL

from han import file_routes as han
from smgw.core import Core
from smgw.file_folder import MIB
from smgw.pinned_server import PinnedServer
from smgw.toml_table import Table
from smgw.usecases.file_deliveries import FileDeliveries
from smgw.usecases.files import Files
from wan import file_routes as wan
from wan.file_servers import FileServers, parse_url

DEFAULT_QUOTA_MIB = 512

TEMPLATE = f"""\
[files]
# The disk space that the files of all devices may take together.
#quota_mib = {DEFAULT_QUOTA_MIB}

# A server from which the GWA may have files fetched: only below this URL, and only if it shows
# one of the certificates in this file.
#[files.servers.firmware]
#url = "https://files.example.org/firmware/"
#certificate = "firmware-server.pem"
"""


@dataclass(frozen=True)
class Settings:
    quota_bytes: int
    # By base URL.
    servers: dict[URL, PinnedServer]


def configure(root: Table) -> Settings:
    files = root.table("files")
    servers = files.table("servers")
    return Settings(
        files.integer("quota_mib", 0, 1_000_000, DEFAULT_QUOTA_MIB) * MIB,
        dict(_server(servers.table(name)) for name in servers),
    )


def _server(table: Table) -> tuple[URL, PinnedServer]:
    try:
        url = parse_url(table.text("url"))
    except ValueError as error:
        raise table.error("url", str(error)) from None
    return url, PinnedServer.from_table(table)


async def install(core: Core, settings: Settings) -> None:
    path = core.config.folder.data / "files"
    files = Files(core.store, core.devices, core.repeats, path, settings.quota_bytes)
    deliveries = FileDeliveries(core.store, core.tasks, core.devices, files, core.topics.publish)
    pinned = settings.servers
    servers = FileServers(list(pinned), lambda url: pinned[url].context(core.keys))
    core.acks.take_file_ack = deliveries.take_ack
    core.topics.wants_notices.connect(deliveries.repeat_unanswered)
    core.wan.routes += wan.file_routes(files, servers)
    core.han.routes += han.file_routes(files.listing, deliveries.open)
