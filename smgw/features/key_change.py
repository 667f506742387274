"""The gateway's own keys: replacing them, and keeping the evidence key in a security module."""

from aiohttp import web

from profiles.refusal import Unavailable
from smgw.core import Core
from smgw.folder import FolderError
from smgw.security_module import Token
from smgw.toml_table import Table
from smgw.usecases.key_change import KeyChange
from wan.change_routes import key_routes
from wan.routes import answer


def configure(root: Table) -> Token | None:
    table = root.table("security_module")
    if not list(table):
        return None
    return Token(
        table.path("module").absolute(), table.text("token"), table.path("pin_file").absolute()
    )


async def install(core: Core, settings: Token | None) -> None:
    change = KeyChange(core.config, core.keys, core.store)

    def show_new_certificates() -> None:
        for context in core.wan.context, *core.han.contexts:
            context.replace_identities(core.keys.tls)

    async def get_keys(request: web.Request) -> web.Response:
        return answer(change.describe())

    change.tls_changed.connect(show_new_certificates)
    core.wan.routes += key_routes(change)
    # Devices and consumers learn the next TLS certificates over a connection that they trust.
    core.han.routes.append(web.get("/v1/keys", get_keys))
    try:
        await change.start()
    except Unavailable as error:
        raise FolderError(f"the evidence key cannot move into the module: {error}") from None
