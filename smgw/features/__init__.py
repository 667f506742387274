"""Services that stand on the core, one module each, installed in the order of their names.

A module has `async def install(core, settings)`. It may also have `configure(root)`, which reads
its `settings` from smgw.toml, and `TEMPLATE`, the commented tables that `smgw init` writes for it.
Every gateway imports them all, so each imports its libraries only once they are needed.
"""

import importlib
import pkgutil
from types import ModuleType
from typing import TYPE_CHECKING

from smgw.toml_table import Table

if TYPE_CHECKING:
    from smgw.core import Core


def _modules() -> list[ModuleType]:
    names = sorted(module.name for module in pkgutil.iter_modules(__path__))
    return [importlib.import_module(f"{__name__}.{name}") for name in names]


def templates() -> list[str]:
    return [module.TEMPLATE for module in _modules() if hasattr(module, "TEMPLATE")]


def configure(root: Table) -> dict[str, object]:
    configurable = (module for module in _modules() if hasattr(module, "configure"))
    return {module.__name__: module.configure(root) for module in configurable}


async def install(core: "Core") -> None:
    for module in _modules():
        await module.install(core, core.config.features.get(module.__name__))
