import asyncio
import ctypes
import faulthandler
import gc
import logging
import os
import resource
import signal
import sys
from pathlib import Path

import click

from han.principal import Role
from smgw import systemd
from smgw.cli._options import folder_argument, plain_errors
from smgw.config import Config, load_config
from smgw.folder import Folder

log = logging.getLogger("smgw")

_OPEN_FILES = 8192
_STANDARD_ERROR = 2
_M_ARENA_MAX = -8
# The writer needs the interpreter several times in one commit; by default each wait for it can
# take 5 ms while an export is running.
_SWITCH_INTERVAL_S = 0.0005


async def _serve(config: Config) -> int:
    from smgw.gateway import running

    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with running(config) as core:
        core.tasks.failed.add_done_callback(lambda _: stop.set())
        # What exists now lives to the end, so the collector need not walk it again and again.
        gc.collect()
        gc.freeze()
        log.info(
            "gateway %s is ready: WAN %s, HAN %d, MQTT %d",
            config.gateway_id,
            core.wan.listener.port if core.wan.listener else "closed",
            core.han.https[Role.DEVICE].port,
            core.han.mqtt[Role.DEVICE].port,
        )
        systemd.ready(core.timers)
        await stop.wait()
        systemd.notify("STOPPING=1")
    log.info("stopped")
    return 1 if core.tasks.failed.done() else 0


def _use_one_heap() -> None:
    """With one for each thread, glibc would hold on to several megabytes more."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)


@click.command()
@folder_argument
def run(directory: Path) -> None:
    """Run the gateway until SIGTERM or Ctrl-C."""
    # The gateway pins every peer. Importing aiohttp would load the system's authorities twice.
    os.environ["SSL_CERT_FILE"] = os.devnull
    with plain_errors():
        config = load_config(Folder(directory))
        logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
        # Libraries stay at warnings: their debug output holds headers and payloads.
        for package in ("smgw", "wan", "han", "lmn"):
            logging.getLogger(package).setLevel(config.log_level.upper())
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _OPEN_FILES)), hard))
        # systemd's watchdog ends the process with SIGABRT; the journal then shows where it hung.
        faulthandler.enable(_STANDARD_ERROR)
        _use_one_heap()
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        code = asyncio.Runner().run(_serve(config))
    # All is on disk. An orderly exit would wait for threads, such as one in a name look-up.
    logging.shutdown()
    os._exit(code)
